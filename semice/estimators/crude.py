"""Crude Monte Carlo: the share of independent samples of the model that exceed the threshold."""

import numpy as np

from semice.engine.plan import Part, Plan
from semice.engine.points import CHUNK, Points
from semice.engine.protocol import Proposal, Weights
from semice.estimators.product import Counts, original_draws, plain_plan
from semice.estimators.question import Question
from semice.models.dependent import DependentSum
from semice.targets.dependent.space import Space
from semice.targets.independent.event import Event


def plan(question: Question) -> Plan:
    if isinstance(question.model, DependentSum):
        space = Space(question.model, question.threshold)
        return Plan([Part(_Dependent(space))], log_lower_bound=space.log_lower_bound, log_weight_bound=0.0)
    event = question.event()
    return plain_plan(event, Part(_Independent(event)), log_weight_bound=0.0)


class _Independent(Proposal):
    def __init__(self, event: Event) -> None:
        self._event, self._counts = event, Counts(event) if event.count else None
        self.dimension, self.cost = event.size, self._counts.mean + 3 if self._counts else event.size

    def weights(self, points: Points) -> Weights:
        total = np.zeros(points.size)
        for group in self._event.groups:
            counts = self._counts.draw(points) if self._counts else group.size
            for _, _, jumps in original_draws(group.law, counts, points):
                total[: jumps.shape[1]] += jumps.sum(axis=0)
        return Weights(np.where(total > self._event.threshold, 0.0, -np.inf))


class _Dependent(Proposal):
    def __init__(self, space: Space) -> None:
        self._space, self.dimension, self.cost = space, space.dimension, 3.0 * space.dimension

    def weights(self, points: Points) -> Weights:
        space, width, totals = self._space, max(8 * CHUNK // self.dimension, 64), []
        for first in range(0, points.size, width):
            latent = space.mixed(points.rng.standard_normal((self.dimension, min(width, points.size - first))))
            totals.append(space.total(latent[: space.size], space.copula.shared(latent[space.size :])))
        return Weights(np.where(np.concatenate(totals) > space.threshold, 0.0, -np.inf))
