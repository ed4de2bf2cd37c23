"""One quantile of a sum, by Newton's steps on tails from lattices.

The steps are taken between log H and the log of the distance from the least value, where Weibull tails are
straight lines and most others nearly so. They keep inside a bracket.
"""

import math

from semice.convolution.tail import MARGIN, Expression, lattice_reading
from semice.numerics.logs import EPSILON

_MOST_STEPS = 16
_LONGEST_STEP = 3.0
_NEAR = 0.05  # of the hazard: after such a gap, readings are as fine as they get
_COARSE, _ENOUGH = 1e-3, 1e-8


def quantile(expression: Expression, hazard: float, upper: float, guess: float) -> tuple[float, float] | None:
    """The point below `upper` with this `hazard` and its absolute error, or None if lattices cannot settle it."""
    origin, unit = expression(2 * MARGIN).origin, min(hazard, 1.0)
    low, high, x, near = origin, upper, guess, False
    last_x, last_slope = math.nan, math.nan
    for _ in range(_MOST_STEPS):
        if not (low < x < high and x - origin > 1e-5 * (guess - origin)):
            return None
        reading = lattice_reading(expression, x, _ENOUGH / 100 if near else _COARSE)
        if reading is None:
            return None
        gap, slope = hazard - reading.hazard, reading.slope
        if slope > 0 and abs(gap) < _COARSE * unit:
            bend = abs((slope - last_slope) / (x - last_x)) / slope**2 if x != last_x else 0.0
            error = reading.error + abs(gap) * (1e-4 + abs(gap) * (1 + bend))
            if error < _ENOUGH * unit:
                return x + gap / slope, 2 * error / slope + 4 * EPSILON * (abs(x) + abs(origin))
            if near and reading.error > _ENOUGH * unit:
                return None
        if abs(gap) > reading.error:
            low, high = (x, high) if gap > 0 else (low, x)
        step = math.copysign(math.log(2), gap)
        if slope > 0 and reading.hazard > 1e-6:
            step = math.log(hazard / reading.hazard) * reading.hazard / (slope * (x - origin))
        last_x, last_slope, near = x, slope, abs(gap) < _NEAR * unit
        x = origin + (x - origin) * math.exp(max(-_LONGEST_STEP, min(step, _LONGEST_STEP)))
        x = x if low < x < high else (low + high) / 2
    return None
