"""Fixed sums that pass the threshold by many jumps: each is drawn in view of the deficit that remains.

A product of marginals lets the sum wander by √n, where the event holds it close to the threshold, so most of
its samples are wasted. Here each jump steers back, and the last is integrated exactly.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from semice.engine.points import Points
from semice.engine.protocol import Draws, Proposal, Stratum, Weights
from semice.numerics.logs import Array, log_sum
from semice.targets.independent.deficits import DeficitTable, Nodes
from semice.targets.independent.event import Event
from semice.targets.independent.lead import Lead, Others, row_spans
from semice.targets.independent.ranked import RankedStratum

_SIZES = range(4, 2049)  # Sobol points do well enough on fewer jumps, and more would need too many tables
_MANY = 1.8  # the length of the other jumps' shift in normal scores
_NEGLIGIBLE = 14.0
_DEFENCE = 1e-3
_PILOT = 1024
_MOST_VARIANCE, _MOST_BOUNDED_VARIANCE = 0.4, 5.0  # about what the ranked form would have


class SequentialProposal(Proposal):
    """The jumps of a fixed sum in turn, with `lead`'s last; its tables cover `states`, and hazards up to `reach`."""

    accuracy = 2e-8  # what logarithms in single precision allow

    def __init__(self, lead: Lead, states: Sequence[Others], reach: float, rng: np.random.Generator) -> None:
        self._lead = lead = replace(lead, ranked=False)
        event = lead.event
        self.dimension, self.cost = event.size - 1, 1.2 * event.size + 2
        spans = row_spans(lead, 0)
        self._groups = [group for group, rows in spans for _ in range(rows.stop - rows.start)]
        self._places = np.concatenate([*(g.places[: lead.others(g)] for g, _ in spans), lead.group.places[-1:]])
        # The chains keep one jump in the lead, where any of its group could be.
        shuffled = [self._shuffled(state, rng) for state in states[-8:]]
        hazards, jumps = (np.hstack(arrays) for arrays in zip(*shuffled, strict=True))
        deficits = self._deficits(jumps)
        size, digits = (112, 3) if event.size < 24 else (224, 4)
        nodes = {id(group): Nodes(group, hazards[rows].ravel(), reach, size) for group, rows in spans}
        lowers, uppers = np.array([group.law.support for group in [*self._groups, lead.group]]).T
        least = np.maximum(np.cumsum(lowers[::-1])[::-1], self._deficits(uppers))
        most = np.minimum(np.cumsum(uppers[::-1])[::-1], self._deficits(lowers))
        self._tables: list[DeficitTable] = []
        log_later: Callable[[Array], Array] = self._log_last
        for step in reversed(range(self.dimension)):
            rows = int(np.clip(1024 / (self.dimension - step), 20, 64))
            table = DeficitTable(
                nodes[id(self._groups[step])],
                log_later,
                deficits[step],
                (least[step], most[step]),
                (rows, digits),
                _DEFENCE / self.dimension,
            )
            self._tables.insert(0, table)
            log_later = table.log_tail()

    def weights(self, points: Points) -> Weights:
        return Weights(self._sample(points, None)[0])

    def draw(self, points: Points) -> Draws:
        jumps = np.empty((self.dimension + 1, points.size))
        log_weights, deficits = self._sample(points, jumps)
        _, jumps[self._places[-1]] = self._lead.draw(self._lead.event.threshold - deficits, 0.0, points.take(1)[0])
        return Draws(log_weights, jumps)

    def weigh(self, state: Others) -> Array:
        hazards, jumps = self._shuffled(state, np.random.default_rng(0))
        deficits = self._deficits(jumps)
        return sum(map(DeficitTable.log_ratios, self._tables, deficits, hazards), self._log_last(deficits[-1]))

    def _sample(self, points: Points, kept: Array | None) -> tuple[Array, Array]:
        """Log weights, and the deficits left to the last jump."""
        deficits = np.full(points.size, float(self._lead.event.threshold))
        log_weights, factors = np.zeros(points.size), np.ones(points.size)
        for step, (group, table) in enumerate(zip(self._groups, self._tables, strict=True)):
            log_uniforms = _quick_log(points.take(1)[0])
            log_tails, slopes = table.transform(deficits, log_uniforms)
            jumps = group.law.inverse_logsf(log_tails)
            deficits -= jumps
            log_weights += log_tails
            log_weights -= log_uniforms
            factors *= slopes
            if step % 16 == 15:
                log_weights += np.log(factors)
                factors.fill(1.0)
            if kept is not None:
                kept[self._places[step]] = jumps
        log_weights += self._lead.log_last(self._lead.event.threshold - deficits, 0.0, factors)
        return log_weights, deficits

    def _log_last(self, deficits: Array) -> Array:
        return self._lead.log_last(self._lead.event.threshold - deficits, 0.0)

    def _deficits(self, jumps: Array) -> Array:
        """What the sum lacks before each of the rows."""
        return self._lead.event.threshold - np.concatenate([np.zeros_like(jumps[:1]), np.cumsum(jumps[:-1], axis=0)])

    def _shuffled(self, state: Others, rng: np.random.Generator) -> tuple[Array, Array]:
        """All hazards and jumps, with the lead in any row of its group."""
        own = np.flatnonzero([group is self._lead.group for group in [*self._groups, self._lead.group]])
        rows, chains = rng.choice(own, len(state.lead)), np.arange(len(state.lead))
        arrays = np.vstack([state.hazards, state.lead_hazard]), np.vstack([state.jumps, state.lead])
        for array in arrays:
            array[rows, chains], array[-1] = array[-1].copy(), array[rows, chains]
        return arrays


def _quick_log(uniforms: Array) -> Array:
    """Single precision is several times as fast. It moves a draw by 1e-7, and the weight is that of the moved draw."""
    logs = np.log(uniforms.astype(np.float32)).astype(float)
    logs -= 2.0**-40  # no draw lies at the very end of the support
    return logs


class SequentialStratum(RankedStratum):
    """All of the event but its dominant term, unless the tables prove too rough; then `ranked` take over."""

    label = "many jumps together"

    def __init__(self, ranked: Sequence[RankedStratum]) -> None:
        self._ranked = [stratum for stratum in ranked if stratum.regimes]
        likeliest = min(self._ranked, key=lambda stratum: stratum.regimes[0].cost)
        super().__init__(replace(likeliest.lead, ranked=len(ranked) == 1))
        self.regimes = likeliest.regimes

    def split(self, states: Sequence[Others]) -> Sequence[Stratum[Any]]:
        rng = np.random.default_rng(0)
        self._proposal = SequentialProposal(self.lead, states, self._reach, rng)
        log_weights = self._proposal.weights(Points(_PILOT, rng)).log
        weights = np.exp(log_weights - log_sum(log_weights)) * _PILOT
        # The chains follow the event, so their mean weight shows a variance that samples can miss.
        seen = np.exp(self._proposal.weigh(states[-1]) - log_sum(log_weights)) * _PILOT
        most = _MOST_BOUNDED_VARIANCE if self.lead.event.takes_several else _MOST_VARIANCE
        return () if weights.var() < most and seen.mean() < 2.6 + most else self._ranked

    def fit(self, states: Sequence[Others], rng: np.random.Generator) -> Proposal:
        return self._proposal


def takes_many(ranked: Sequence[RankedStratum], event: Event) -> bool:
    """Whether the event owes little to one big jump, which the ranked form integrates far better."""
    if event.size not in _SIZES:
        return False
    likeliest = [stratum.regimes[0] for stratum in ranked if stratum.regimes]
    least = min((regime.cost for regime in likeliest), default=0.0)
    shifts = [regime.shift for regime in likeliest if regime.cost < least + _NEGLIGIBLE]
    return bool(shifts) and (event.takes_several or min(shifts) * math.sqrt(event.size - 1) > _MANY)
