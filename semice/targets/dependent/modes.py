"""Finding where a dependent sum passes its threshold, to start chains there.

From a first guess, a normal law climbs towards the zero-variance law by tempered cross-entropy steps.
They need no gradient, so steps and kinks in a copula or a margin do no harm. The exact direction
turns with the mean.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from semice.engine.axes import AxisProduct, effective_size, log_standard_normal, normalised, tempered
from semice.numerics.logs import Array, log_sum
from semice.targets.dependent.line import Line
from semice.targets.dependent.space import Space

_STEPS = 120
_KEPT_SHARE = 0.35  # tempering keeps this share of the sample effective


@dataclass(frozen=True)
class Mode:
    """A normal law on the coordinates across `line`, with a weighted sample of whole points from it."""

    line: Line
    law: AxisProduct
    points: Array
    log_weights: Array

    @cached_property
    def log_mass(self) -> float:
        return float(log_sum(self.log_weights)) - math.log(len(self.log_weights))

    @cached_property
    def centre(self) -> Array:
        """The mean, as the symmetries leave it."""
        common = np.c_[self.line.along, self.line.across[:, : len(self.law.mean)]]
        return common @ (common.T @ (self.points @ normalised(self.log_weights)))


def log_conditional(rest: Array, crossings: Array) -> Array:
    """The zero-variance density of the coordinates across a line, unnormalised."""
    return log_standard_normal(rest) + special.log_ndtr(-crossings)


def climb(space: Space, towards: Array, lead: int | None, rng: np.random.Generator) -> Mode | None:
    """The mode that is reached from the direction `towards`; None if no sample can reach the event."""
    line = Line(space, towards, lead)
    law = AxisProduct.standard(space.dimension - 1 - sum(line.blocks), sum(line.blocks))
    half, arrivals, mode = 192 + 8 * len(law.mean), 0, None
    for _ in range(_STEPS):
        scores = rng.standard_normal((space.dimension - 1, half))
        rest, log_density = law.draw(np.hstack([scores, -scores]))
        crossings = line.crossings(rest)
        log_weights = log_conditional(rest, crossings) - log_density
        if not np.isfinite(log_weights.max()):
            break
        mode = Mode(line, law, line.complete(rest, crossings, np.full(2 * half, 0.4)), log_weights)
        arrivals += effective_size(normalised(log_weights)) > 0.3 * _KEPT_SHARE * np.isfinite(log_weights).sum()
        if arrivals >= 4:
            break
        cooler = tempered(log_weights, _KEPT_SHARE)
        fitted = law.refitted(rest, cooler, shaped=False, worth=0.5, blocks=line.blocks)
        line, law = _turned(mode, fitted, crossings, normalised(cooler))
    return mode


def _turned(mode: Mode, fitted: AxisProduct, crossings: Array, shares: Array) -> tuple[Line, AxisProduct]:
    """The line through the new mean, and the fitted law as it looks across that line."""
    old, space, free = mode.line, mode.line.space, len(fitted.mean)
    reached = shares > 0
    crossing = float(crossings[reached] @ shares[reached])
    centre = old.across[:, :free] @ fitted.mean + old.along * (old.along @ mode.points[:, reached] @ shares[reached])
    # Far from the mode the crossing is so remote that the least turn would throw the mean off.
    if crossing > 60:
        line, mean = Line(space, space.mixed(old.along), old.lead, crossing), fitted.mean
    else:
        line = Line(space, space.mixed(centre), old.lead)
        mean = line.across[:, :free].T @ centre
        line.guess = float(line.along @ (old.across[:, :free] @ fitted.mean + old.along * crossing))
    line.slope = line.steepness(np.r_[mean, fitted.plain * (-1) ** np.arange(len(fitted.plain))], line.guess)
    turn = line.across[:, :free].T @ old.across[:, :free]
    excess = 0.7 * fitted.covariance + 0.3 * mode.law.covariance - np.eye(len(mean))
    variances, axes = np.linalg.eigh(np.eye(len(mean)) + turn @ excess @ turn.T)
    plain = 0.7 * fitted.plain**2 + 0.3 * mode.law.plain**2
    return line, AxisProduct(mean, axes, *(np.sqrt(np.clip(each, 1e-4, 4.0)) for each in (variances, plain)))
