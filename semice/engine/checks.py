"""Cheap checks that run on every estimate. Each looks for a way in which an error bar can lie."""

import math

import numpy as np

from semice.engine.plan import Plan
from semice.engine.sampling import Outcome

_FEWEST_EFFECTIVE = 25
_HEAVIEST = 0.04  # the share of the estimate that one weight may carry
_ADVICE = "Do not rely on the estimate or its error."


def check_outcome(plan: Plan, outcome: Outcome) -> list[str]:
    """Warnings about `outcome`; none if it can be trusted."""
    if outcome.log_probability == -math.inf:
        return [
            f"None of {outcome.samples:,} samples reached the threshold. The probability is not known to be 0: "
            "use the confidence interval's upper bound, more samples, or the method 'semiparametric'."
        ]
    found = (check(plan, outcome) for check in (_few_weights, _replicates, _lower_bound, _missed_states))
    return [warning for warning in found if warning]


def check_agreement(
    log_probability: float, error: float, log_reference: float, reference_error: float, source: str
) -> list[str]:
    """A warning if an estimate and a `source` of the same number differ by more than both errors explain."""
    if log_probability == -math.inf:
        return []
    top = max(log_probability, log_reference)
    mine, theirs = math.exp(log_probability - top), math.exp(log_reference - top)
    if not abs(mine - theirs) > 6 * math.hypot(mine * error, theirs * reference_error):
        return []
    ratio = math.exp(min(log_probability - log_reference, 700))
    gap = f"{ratio:.3g} times" if abs(ratio - 1) > 0.5 else f"{abs(ratio - 1):.1e} of itself away from"
    return [f"The estimate is {gap} what {source}, far more than the errors explain. {_ADVICE}"]


def _few_weights(plan: Plan, outcome: Outcome) -> str | None:
    # The error that independent samples would have is 1/√(effective sample size).
    parts = zip(outcome.shares, outcome.tallies, strict=True)
    heaviest = max(share / tally.total for share, tally in parts if tally.total) if outcome.shares.any() else 0.0
    if outcome.independent_error**2 * _FEWEST_EFFECTIVE <= 1 and heaviest <= _HEAVIEST + 16 / outcome.samples:
        return None
    effective = 1 / (outcome.independent_error**2 + 1 / outcome.samples)
    return f"A few weights carry the estimate: {outcome.samples:,} samples count as about {effective:.0f}. {_ADVICE}"


def _replicates(plan: Plan, outcome: Outcome) -> str | None:
    spread = float(outcome.replicates.std(ddof=1)) / math.sqrt(len(outcome.replicates))
    unexplained = spread > 3 * math.hypot(outcome.independent_error, outcome.rounding_error)
    if not unexplained and outcome.replicates.max() < 3:
        return None
    low, high = max(outcome.replicates.min(), 0), outcome.replicates.max()
    return f"The replicates disagree: they range from {low:.3g} to {high:.3g} times the estimate. {_ADVICE}"


def _lower_bound(plan: Plan, outcome: Outcome) -> str | None:
    if outcome.log_probability + math.log1p(6 * outcome.relative_error) >= plan.log_lower_bound:
        return None
    ratio = math.exp(outcome.log_probability - plan.log_lower_bound)
    return f"The estimate is only {ratio:.3g} times a known lower bound of the probability. {_ADVICE}"


def _missed_states(plan: Plan, outcome: Outcome) -> str | None:
    """Chains follow the event itself. Where their states outweigh every sample, the proposal does not reach."""
    missed = 0.0
    for part, tally, share in zip(plan.parts, outcome.tallies, outcome.shares, strict=True):
        with np.errstate(all="ignore"):
            log_weights = part.proposal.weigh(part.chains.last) if part.chains else None
        if log_weights is not None:
            beyond = log_weights > tally.log_largest + math.log(10)
            if beyond.sum() >= 4:
                missed += share * beyond.sum() / max((~beyond).sum(), 1e-3)
    if missed <= 4 * outcome.relative_error:
        return None
    return (
        "The estimate is far from what the chains imply: they visit a region that no sample reached, "
        f"which may hold {missed / (1 + missed):.2g} of the probability. {_ADVICE}"
    )
