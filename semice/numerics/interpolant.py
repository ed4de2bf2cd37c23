"""A fast stand-in for a slow function of one variable, which is never silently wrong.

The line is cut into equal cells, so that finding one is a multiplication. Each cell holds a quartic
through Chebyshev points, made on first use and held against the function near both of its ends. A
cell that fails holds NaN, and its points go to the function itself. A cell's polynomial depends only
on where it lies, so values do not depend on the order of calls or on the process that makes them.
"""

from collections.abc import Callable

import numpy as np

from semice.numerics.logs import Array

CELLS_PER_UNIT = 64
_NODES = (1 - np.cos(np.pi * (np.arange(5) + 0.5) / 5)) / 2
_CHECKS = np.array([0.0, 1.0])
_FROM_VALUES = np.linalg.inv(np.vander(_NODES))


class Interpolant:
    """`function` between the whole numbers `low` and `high`, to `tolerance` × max(1, |value|)."""

    def __init__(self, function: Callable[[Array], Array], low: int, high: int, tolerance: float) -> None:
        self._function, self._low, self._tolerance = function, low, tolerance
        self._made = np.zeros(high - low, dtype=bool)
        # One NaN cell at each end catches the points outside.
        self._coefficients = np.full((len(_NODES), (high - low) * CELLS_PER_UNIT + 2), np.nan)

    def __call__(self, points: Array) -> Array:
        """The function at `points`, an array of any shape."""
        if not np.ndim(points):
            return self(np.reshape(points, 1))[0]
        values = self._polynomial(points)
        missing = np.isnan(values)
        if missing.any():
            values[missing] = self._repair(points[missing])
        return values

    def _polynomial(self, points: Array) -> Array:
        place = points * CELLS_PER_UNIT
        place += 1 - self._low * CELLS_PER_UNIT
        with np.errstate(invalid="ignore"):
            start = np.floor(place)
            cell = start.astype(np.intp)
            place -= start
            values = self._coefficients[0].take(cell, mode="clip")
            for row in self._coefficients[1:]:
                values *= place
                values += row.take(cell, mode="clip")
        return values

    def _repair(self, points: Array) -> Array:
        units = np.floor(points - self._low)
        units = np.unique(units[(units >= 0) & (units < len(self._made))]).astype(int)
        for unit in units[~self._made[units]]:
            self._make(unit)
        values = self._polynomial(points)
        missing = np.isnan(values)
        if missing.any():
            values[missing] = self._function(points[missing])
        return values

    def _make(self, unit: int) -> None:
        places = np.concatenate([_NODES, _CHECKS])[:, None] + np.arange(CELLS_PER_UNIT)
        exact = self._function((self._low + unit + places / CELLS_PER_UNIT).ravel()).reshape(places.shape)
        with np.errstate(invalid="ignore", over="ignore"):
            # Fitting differences keeps the rounding of large values out of the higher coefficients.
            coefficients = np.einsum("ij,jk->ik", _FROM_VALUES, exact[: len(_NODES)] - exact[0])
            coefficients[-1] += exact[0]
            ends = np.stack([coefficients[-1], coefficients.sum(axis=0)])
            holds = np.abs(ends - exact[len(_NODES) :]) <= self._tolerance * np.maximum(1, np.abs(exact[0]))
        first = 1 + unit * CELLS_PER_UNIT
        self._coefficients[:, first : first + CELLS_PER_UNIT] = np.where(holds.all(axis=0), coefficients, np.nan)
        self._made[unit] = True
