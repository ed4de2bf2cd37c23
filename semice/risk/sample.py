"""Weighted samples that serve many thresholds.

A *rung* is the engine's estimator of the event {S > t}. Its weighted draws estimate P(S > x) for every x ≥ t,
and well for those x that are not much rarer than t. Several rungs join into one sample, each giving the
totals up to the threshold of the next. Errors come from the spread of the engine's replicates.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from semice.engine.checks import check_outcome
from semice.engine.drawing import weighted_draws
from semice.engine.plan import Plan, fit_plan
from semice.engine.sampling import REPLICATES, Sampler
from semice.errors import InputError
from semice.numerics.logs import EPSILON, Array
from semice.risk.lines import Lines
from semice.targets.choice import Model, target_for

PILOT_SAMPLES = 2**13
FEWEST_EFFECTIVE = 25
_ADVICE = "Do not rely on the value or its error."

Block = tuple[Array, Array, Array, Array]
"""Replicates, log weights, totals, and the totals of the classes."""


def tie(total: float) -> float:
    """How far rounding may move a sum of atoms."""
    return 256 * EPSILON * abs(total) if math.isfinite(total) else 0.0


def standard_error(replicates: Array) -> Array:
    """That of the mean over the last axis."""
    return replicates.std(axis=-1, ddof=1) / math.sqrt(REPLICATES)


class Rung:
    """The event {S > `threshold`}, ready to sample. A threshold of −∞ stands for the total's least value alone.

    Attributes:
        pilot: a small sample, which tells where the rung stands and is used for no answer.
    """

    def __init__(self, model: Model, lines: Lines, threshold: float, rng: np.random.Generator) -> None:
        self.threshold, self._lines = threshold, lines
        self._pilot_seed, self._seed = rng.integers(2**63, size=2).tolist()
        self._possible = -math.inf < threshold < lines.support[1]
        self.plan = fit_plan(target_for(model, threshold, split=False), rng) if self._possible else Plan([])
        self.pilot = Sample([self], PILOT_SAMPLES, pilot=True)

    @property
    def cost(self) -> float:
        return max((part.proposal.cost for part in self.plan.parts), default=1.0)

    @cached_property
    def warnings(self) -> list[str]:
        """What the engine's own checks find."""
        if not self.plan.parts:
            lost = self._possible and self.plan.log_dominant == -math.inf
            return [f"No outcome above {self.threshold:.6g} was found, though there may be some. {_ADVICE}"] * lost
        sampler = Sampler(self.plan, self._pilot_seed)
        sampler.extend(PILOT_SAMPLES)
        return [f"Above {self.threshold:.6g}: {each}" for each in check_outcome(self.plan, sampler.outcome())]

    def blocks(self, samples: int, ceiling: float, pilot: bool) -> Iterator[Block]:
        everywhere = np.ones(REPLICATES)
        # Without a split, the only dominant term is that of a random count of zero.
        for log_mass, total, parts in (
            (self.plan.log_dominant, 0.0, np.zeros(1)),
            (0.0 if self.threshold == -math.inf else -math.inf, self._lines.support[0], self._lines.least_parts()),
        ):
            if log_mass > -math.inf:
                yield np.arange(REPLICATES), log_mass * everywhere, total * everywhere, np.outer(parts, everywhere)
        seed = self._pilot_seed if pilot else self._seed
        for replicate, draws in weighted_draws(self.plan, seed, samples) if self.plan.parts else ():
            totals = draws.jumps.sum(axis=0)
            if not (draws.log_weights < math.inf).all() or np.isnan(totals[draws.log_weights > -math.inf]).any():
                raise InputError("a sample's weight is not a number; check the laws with semice.testing.check_law")
            yield np.full(len(totals), replicate), draws.log_weights, totals, self._lines.parts(draws.jumps, ceiling)


class Sample:
    """Draws from ascending `rungs`, the greatest total first, with `samples` from each.

    Totals are those of jumps that are cut off at `ceiling`, which changes none below it.

    Attributes:
        weights: their sum is the probability of the first rung over exp(`log_unit`).
        parts: with `by_class`, the total of each class, shape (classes, draws).
        size: how many draws were made.
    """

    def __init__(
        self,
        rungs: Sequence[Rung],
        samples: int,
        *,
        ceiling: float = math.inf,
        by_class: bool = False,
        pilot: bool = False,
    ) -> None:
        self.floor, self.size = rungs[0].threshold, 0
        self.accuracy = max(
            max([rung.plan.accuracy, *(part.proposal.accuracy for part in rung.plan.parts)]) for rung in rungs
        )
        kept: list[Block] = []
        tops, heaviest = [*(rung.threshold for rung in rungs[1:]), math.inf], np.full(len(rungs), -math.inf)
        for place, (rung, top) in enumerate(zip(rungs, tops, strict=True)):
            for replicates, log_weights, totals, parts in rung.blocks(samples, ceiling, pilot):
                self.size += len(totals) if rung.plan.parts else 0
                inside = (log_weights > -math.inf) & (totals <= top + tie(top))
                totals = parts.sum(axis=0) if ceiling < math.inf else totals
                parts = parts if by_class else parts[:0]
                heaviest[place] = log_weights[inside].max(initial=heaviest[place])
                kept.append((replicates[inside].astype(np.int8), log_weights[inside], totals[inside], parts[:, inside]))
        kept = kept or [(np.zeros(0, dtype=np.int8), np.zeros(0), np.zeros(0), np.zeros((0, 0)))]
        replicates, log_weights, totals, parts = (np.concatenate(column, axis=-1) for column in zip(*kept, strict=True))
        del kept
        order = np.argsort(-totals)
        self.replicates, self.totals, self.parts = replicates[order], totals[order], parts[:, order]
        # A rung at an atom may outweigh the next by more than a float can hold, and then only has to be large.
        self.log_unit = float(min(heaviest.max(), heaviest[heaviest > -math.inf][-1] + 600)) if len(order) else 0.0
        self.weights = np.exp(np.minimum(log_weights[order] - self.log_unit, 50.0)) / REPLICATES
        self._masses = np.cumsum(self.weights)

    @property
    def hazard(self) -> float:
        """−log of the probability of the whole sample."""
        return self.hazard_of(len(self.totals))

    def hazard_of(self, draws: int) -> float:
        """−log of the probability of the first `draws`."""
        mass = float(self._masses[draws - 1]) if draws else 0.0
        return -math.log(mass) - self.log_unit if mass else math.inf

    def mass(self, hazard: float) -> float:
        """The weight that has this hazard."""
        return math.exp(min(-hazard - self.log_unit, 700))

    def value(self, hazard: float) -> float:
        """The least x whose hazard is at least this, or the rung's threshold if the sample does not go so low."""
        place = int(np.searchsorted(self._masses, self.mass(hazard), "right"))
        if place < len(self.totals):
            return float(self.totals[place])
        return self.floor if self.floor > -math.inf else float(self.totals[-1])

    def beyond(self, x: float) -> tuple[int, int]:
        """How many draws exceed x, and how many exceed it or tie with it."""
        ascending, size = self.totals[::-1], len(self.totals)
        above = size - int(np.searchsorted(ascending, x + tie(x), "right"))
        return above, size - int(np.searchsorted(ascending, x - tie(x), "left"))

    def sums(self, terms: Array) -> Array:
        """Each replicate's estimate of the sum of `terms`, which belong to the first draws."""
        return REPLICATES * np.bincount(self.replicates[: len(terms)], terms, REPLICATES)

    def error_of(self, draws: int) -> float:
        """The relative error of the probability of the first `draws`."""
        if self.hazard_of(draws) == math.inf:
            return math.inf
        return math.hypot(standard_error(self.sums(self.weights[:draws] / self._masses[draws - 1])), self.accuracy)

    def effective(self, draws: int) -> float:
        """What the first `draws` are worth, in draws of equal weight."""
        shares = self.weights[:draws] / self._masses[draws - 1] if self.hazard_of(draws) < math.inf else np.ones(1)
        return 1 / float(shares @ shares)

    def check(self, x: float) -> list[str]:
        """A warning if too few draws reach x."""
        above, reaching = self.beyond(x)
        if reaching - above >= REPLICATES or (worth := self.effective(reaching)) >= FEWEST_EFFECTIVE:
            return []
        return [f"A few weights carry the result: the samples above {x:.6g} count as about {worth:.0f}. {_ADVICE}"]
