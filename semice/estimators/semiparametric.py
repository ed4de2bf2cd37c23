"""The tuned estimator: the model's own target, sampled with Sobol points."""

from semice.engine.plan import Plan, fit_plan
from semice.estimators.question import Question
from semice.targets.choice import target_for


def plan(question: Question) -> Plan:
    return fit_plan(target_for(question.model, question.threshold), question.rng, sweeps=question.sweeps)
