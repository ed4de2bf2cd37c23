"""Quantiles, shortfalls and shares from weighted samples.

The quantile q is where the weights, added from the top, reach the tail p. A class's share of the shortfall is
(E[X; S > q] + β·E[X; S = q]) / p, where β is the part of an atom at q that is needed to make up p.

Under a heavy tail such a mean has a huge or infinite variance, and its error bar would lie. Two things keep
every sampled term bounded. Where jumps are bounded below, a jump beyond some cap c puts the total beyond q
by itself, so E[(X − c)⁺; S > q] = E(X − c)⁺ is known from its margin, and only min(X, c) is sampled. Whatever
heavy tail is left gets rungs of its own, each a hundred times rarer, until the rest no longer matters.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from semice.numerics.logs import EPSILON, Array
from semice.risk.options import Effort
from semice.risk.sample import FEWEST_EFFECTIVE, PILOT_SAMPLES, Rung, Sample, standard_error
from semice.risk.search import Survey

_REACH = 0.8
_STEP = math.log(100)
_HEAVY = 0.2  # the tail index from which a sample's own mean is not trusted: a power of 5
_NEGLIGIBLE = 1e-3
_MOST_RUNGS = 12
_WINDOW_DRAWS = 200
_LOW_LEVEL = 0.25


@dataclass(frozen=True)
class Found:
    """A value and its absolute error."""

    value: float
    error: float
    warnings: list[str] = field(default_factory=list)
    samples: int = 0

    @property
    def relative_error(self) -> float:
        return relative(self.error, self.value)


def relative(error: float, value: float) -> float:
    return error / abs(value) if value and error < math.inf else math.inf if error else 0.0


def quantile(survey: Survey, hazard: float, effort: Effort) -> Found:
    rungs = survey.around(hazard, _REACH)
    sample, missed = refined(rungs, effort, lambda sample: read_quantile(sample, hazard).relative_error)
    found = read_quantile(sample, hazard)
    return replace(found, warnings=found.warnings + missed)


def refined(
    rungs: Sequence[Rung],
    effort: Effort,
    error_of: Callable[[Sample], float],
    ceiling: float = math.inf,
    classes: int = 0,
) -> tuple[Sample, list[str]]:
    """A sample large enough for the error that `effort` asks, and the warnings about it."""
    sampled = [rung for rung in rungs if rung.plan.parts]
    size, most = effort.sizes(sum(rung.cost for rung in sampled), len(sampled), classes)
    while True:
        sample = Sample(rungs, size, ceiling=ceiling, by_class=classes > 0)
        error = error_of(sample)
        if (larger := effort.next_size(size, most, error)) is None:
            return sample, [each for rung in rungs for each in rung.warnings] + effort.missed(error, sample.size)
        size = larger
        del sample


def read_quantile(sample: Sample, hazard: float) -> Found:
    """The quantile. Its error is how far it moves when the tail moves by its own error."""
    value = sample.value(hazard)
    above, reaching = sample.beyond(value)
    # At an atom, the doubt is whether the level lies inside it, and each end has its own error.
    noise = min(sample.error_of(reaching), 0.25)
    noise_above = min(sample.error_of(above), 0.25) if reaching - above > 1 and above else noise
    leap = max(sample.value(hazard + 4 * noise_above) - value, value - sample.value(hazard - 4 * noise))
    if reaching - above > 1:
        error = leap / 3
    else:
        window = min(max(16 * noise, _WINDOW_DRAWS / sample.effective(reaching)), 1.0)
        low = max(hazard - window, min(sample.hazard, hazard))
        width = sample.value(hazard + window) - sample.value(low)
        # A leap that is most of the window is a gap in the law, and the quantile may lie on either side.
        error = leap / 2 if leap > 0.75 * width else noise * width / (hazard + window - low)
    warnings = sample.check(value)
    at_floor = sample.floor > -math.inf and sample.hazard > hazard - 3 * noise
    unresolved = hazard < min(max(8 * noise_above, FEWEST_EFFECTIVE / sample.effective(above)), _LOW_LEVEL)
    if at_floor or (unresolved and (error or reaching - above <= 1)):
        error = math.inf
        warnings.append("The level is too low for these samples of the upper tail: the quantile may be far off.")
    return Found(value, error + 8 * EPSILON * abs(value), warnings, sample.size)


@dataclass(frozen=True)
class Split:
    """A shortfall and its parts.

    Attributes:
        replicates: each replicate's estimate of each class's share, shape (classes, replicates).
        excess: by how much each share exceeds the class's mean at the quantile.
        doubt: each share's error beyond the spread of its replicates.
    """

    quantile: Found
    replicates: Array
    excess: Array
    doubt: Array
    warnings: list[str] = field(default_factory=list)

    @property
    def shortfall(self) -> Found:
        totals = self.replicates.sum(axis=0)
        value = float(totals.mean())
        error = math.hypot(standard_error(totals), self.doubt.sum()) if math.isfinite(value) else 0.0
        return Found(value, error, self.warnings, self.quantile.samples)

    @property
    def errors(self) -> Array:
        finite = np.isfinite(self.replicates).all(axis=1)
        return np.where(finite, np.hypot(standard_error(self.replicates), self.doubt), 0.0)

    def scaled_to(self, total: float, error: float) -> "Split":
        """The same with a total that is known; each class takes up the difference by its part in the excess."""
        sizes = np.abs(self.excess) if self.excess.any() else np.ones(len(self.excess))
        parts = sizes / sizes.sum()
        replicates = self.replicates + np.outer(parts, total - self.replicates.sum(axis=0))
        return replace(self, replicates=replicates, doubt=self.doubt + parts * error)


def split(survey: Survey, hazard: float, effort: Effort, *, by_class: bool) -> Split:
    """The shortfall, shared out among the classes or as one whole."""
    lines, rungs = survey.lines, survey.around(hazard, _REACH)
    pilot = Sample(rungs, PILOT_SAMPLES, pilot=True, by_class=by_class)
    start, ceiling, known = pilot.value(hazard), math.inf, np.zeros((2, 1))
    if lines.cappable:
        ceiling = pilot.value(hazard + 1.5) + 0.01 * (start - lines.support[0]) + 1e-300
        known = np.exp(np.log(lines.cut_off(ceiling)) + hazard)
        known = known if by_class else known.sum(axis=1, keepdims=True)
    elif lines.laws:
        infinite = lines.infinite() if by_class else lines.infinite().any(keepdims=True)
        known = np.where([infinite, np.zeros_like(infinite)], math.inf, 0.0)
    top = _Top(0.0, 0.0)
    if lines.cappable or np.isfinite(known).all():
        rungs, top = _ladder(survey, rungs, hazard, start, ceiling, float(known[0][known[0] < math.inf].sum()))

    def read(sample: Sample) -> Split:
        found = _read_split(sample, hazard)
        sizes = np.abs(found.excess)
        unseen = top.unseen(sample.size / len(rungs)) * sizes.sum() * (sizes / sizes.sum() if sizes.any() else sizes)
        return replace(
            found,
            replicates=found.replicates + known[0][:, None],
            excess=found.excess + known[0],
            doubt=found.doubt + known[1] + unseen,
        )

    def error_of(sample: Sample) -> float:
        found = read(sample)
        shares = found.replicates.mean(axis=1)
        return relative(float(found.errors.max()), float(shares[np.isfinite(shares)].sum()))

    sample, warnings = refined(rungs, effort, error_of, ceiling, max(len(pilot.parts), by_class))
    found = read(sample)
    warnings = found.quantile.warnings + warnings + top.warnings(means_known=bool(lines.laws))
    if found.quantile.value >= ceiling:
        warnings.append("The samples disagree with their pilot about the quantile. Do not rely on the shortfall.")
    if top.is_endless and not lines.laws:
        heavy = np.abs(found.excess) >= 1e-3 * np.abs(found.excess).max()
        found = replace(found, replicates=np.where(heavy[:, None], math.inf, found.replicates))
    return replace(found, warnings=warnings)


def _read_split(sample: Sample, hazard: float) -> Split:
    found, mass = read_quantile(sample, hazard), sample.mass(hazard)
    above, reaching = sample.beyond(found.value)
    weights = sample.weights[:reaching] / mass
    if tied := weights[above:].sum():
        weights[above:] *= (1 - weights[:above].sum()) / tied
    if len(sample.parts):
        # Measuring from the classes' means at the quantile lets replicates share one quantile, to first order.
        near = slice(above, reaching) if reaching - above > 1 else slice(int(0.95 * above), int(1.05 * above) + 1)
        parts = sample.parts
        centres = parts[:, near] @ (sample.weights[near] / sample.weights[near].sum())
        centres = np.where(np.isfinite(centres), centres, 0.0)
    else:
        parts, centres = sample.totals[None], np.array([found.value])
    excess = np.array([sample.sums(weights * (part[:reaching] - at)) for part, at in zip(parts, centres, strict=True)])
    doubt = (sample.accuracy + 64 * EPSILON) * np.abs(excess.mean(axis=1)) + 64 * EPSILON * np.abs(centres)
    return Split(found, centres[:, None] + excess, excess.mean(axis=1), doubt)


@dataclass(frozen=True)
class _Top:
    """The highest rung: its share of the mean excess over the quantile, and its tail index, 1/power."""

    share: float
    index: float

    @property
    def is_endless(self) -> bool:
        return self.index > 0.97 and self.share > 0.03

    def unseen(self, samples: float) -> float:
        """The share of the mean excess that lies beyond the greatest of so many draws."""
        return self.share * max(samples, 1.0) ** (min(self.index, 1.0) - 1) if self.index > _HEAVY else 0.0

    def warnings(self, *, means_known: bool) -> list[str]:
        if self.is_endless and not means_known:
            return [
                f"The shortfall appears infinite: as far out as it was followed, the tail falls like "
                f"x^-{1 / self.index:.2g}, too slowly for a finite mean."
            ]
        if self.index > 0.5 and self.share > 30 * _NEGLIGIBLE:
            return [
                f"The tail falls like x^-{1 / self.index:.2g}, so slowly that outcomes too rare to simulate may "
                "hold much of the shortfall. The value may be too low by more than its error."
            ]
        return []


def _ladder(
    survey: Survey, rungs: list[Rung], hazard: float, start: float, ceiling: float, known: float
) -> tuple[list[Rung], _Top]:
    """`rungs`, and higher ones for as long as the highest has a heavy tail that matters to the excess over `start`."""
    rungs = list(rungs)
    while (last := rungs[-1].pilot).hazard < math.inf:
        capped = Sample(rungs[-1:], PILOT_SAMPLES, ceiling=ceiling, pilot=True) if ceiling < math.inf else last
        low, middle, high = (capped.value(last.hazard + step) for step in (1.0, 3.0, 5.0))
        index = math.log((high - middle) / (middle - low)) / 2 if high > middle > low else 0.0
        if index <= _HEAVY:
            break
        whole = Sample(rungs, PILOT_SAMPLES, ceiling=ceiling, pilot=True)
        sampled = _mean_excess(whole, start, hazard)
        top = _Top(_mean_excess(capped, start, hazard) / sampled, index)
        threshold = last.value(last.hazard + _STEP)
        slight = top.share * sampled < _NEGLIGIBLE * (sampled + known) / min(index, 1.0) ** 2
        if slight or len(rungs) >= _MOST_RUNGS or not threshold < 1e200 or survey.at(threshold).pilot.hazard > 1e6:
            return rungs, top
        rungs.append(survey.at(threshold))
    return rungs, _Top(0.0, 0.0)


def _mean_excess(sample: Sample, start: float, hazard: float) -> float:
    above, _ = sample.beyond(start)
    return float(sample.weights[:above] @ (sample.totals[:above] - start)) / sample.mass(hazard)
