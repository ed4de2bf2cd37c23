"""The generic inverse tail: a root finder that cannot miss, behind a table that makes it fast.

Both work on a stretched axis, log(x − lower) or asinh(x / width), on which the usual laws are nearly
straight against the logarithm of the hazard.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from semice.numerics.interpolant import Interpolant
from semice.numerics.logs import EPSILON, Array

if TYPE_CHECKING:
    from semice.models.jump import JumpModel

_TABLE_RANGE = (-30, 14)  # of the logarithm of the hazard
_TABLE_TOLERANCE = 2e-12
_STRETCHED_RANGE = (-744.0, 709.5)  # beyond it a jump leaves the floats


class InverseTail:
    """Maps log tails to jumps, for a law with the given hazard and log density on the whole line."""

    def __init__(
        self, law: "JumpModel", hazard: Callable[[Array], Array], log_density: Callable[[Array], Array]
    ) -> None:
        self._hazard, self._log_density = hazard, log_density
        self._lower, self._upper = map(float, law.support)
        atoms = np.array(sorted(law.atoms), dtype=float).reshape(-1, 2)
        self._atom_points = atoms[:, 0]
        self._atom_ends = hazard(self._atom_points)
        with np.errstate(divide="ignore"):
            self._atom_starts = -np.logaddexp(-self._atom_ends, np.log(atoms[:, 1]))
        self._atom_starts[self._atom_points == self._lower] = 0.0
        self._floor = float(hazard(np.array([self._lower]))[0])
        self._width = 1.0
        if not math.isfinite(self._lower):
            self._width = float(np.abs(self._jump(self._solve(np.log([0.3, 1.4])))).max()) or 1.0
        self._table = Interpolant(self._solve, *_TABLE_RANGE, max(_TABLE_TOLERANCE, law.accuracy))

    def __call__(self, log_tail: Array) -> Array:
        hazard = -np.atleast_1d(np.asarray(log_tail, dtype=float))
        if not len(self._atom_points):
            return self._between_atoms(hazard).reshape(np.shape(log_tail))
        atom = np.searchsorted(self._atom_ends, hazard).clip(max=len(self._atom_points) - 1)
        jumps = self._atom_points[atom]
        free = (hazard < self._atom_starts[atom]) | (hazard > self._atom_ends[atom])
        jumps[free] = self._between_atoms(hazard[free])
        return jumps.reshape(np.shape(log_tail))

    def _between_atoms(self, hazard: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._jump(self._table(np.log(hazard - self._floor if self._floor else hazard)))

    def _jump(self, stretched: Array) -> Array:
        with np.errstate(over="ignore"):
            jumps = np.exp(stretched) + self._lower if math.isfinite(self._lower) else self._width * np.sinh(stretched)
        return np.minimum(jumps, self._upper) if math.isfinite(self._upper) else jumps

    def _log_slope(self, stretched: Array) -> Array:
        if math.isfinite(self._lower):
            return stretched
        return math.log(self._width / 2) + np.logaddexp(stretched, -stretched)

    def _solve(self, goal: Array) -> Array:
        """The stretched jumps whose log hazards are `goal`: Newton's steps, kept inside a bracket."""
        roots = np.where(goal == np.inf, np.inf, -np.inf)
        open_ = np.flatnonzero(np.isfinite(goal))
        goal = goal[open_]
        low, high = (np.full(goal.shape, end) for end in _STRETCHED_RANGE)
        point, stride = np.zeros(goal.shape), np.ones(goal.shape)
        last_gap = np.full(goal.shape, np.inf)
        for _ in range(400):
            if not open_.size:
                break
            jumps = self._jump(point)
            hazard = self._hazard(jumps)
            with np.errstate(all="ignore"):
                log_excess = np.log(np.maximum(hazard - self._floor, 0.0))
                gap = goal - log_excess
                step = gap * np.exp(log_excess - self._log_density(jumps) - hazard - self._log_slope(point))
            low, high = np.where(gap > 0, point, low), np.where(gap > 0, high, point)
            resolution = 4 * EPSILON * np.maximum(1, np.abs(point))
            converged = (np.abs(gap) < 1e-9) & (np.abs(step) < 1e-9)
            done = converged | (high - low <= resolution)
            bracketed = np.where(high < _STRETCHED_RANGE[1], high, np.inf)
            roots[open_[done]] = np.where(converged, point + step, bracketed)[done]
            # Strides double from the middle outwards, so that a law is not asked far beyond the root.
            newton = (point + step > low) & (point + step < high) & (np.abs(gap) < 0.7 * last_gap)
            step = np.where(newton, step, (low + high) / 2 - point)
            point = point + np.clip(step, -stride, stride)
            stride = np.where(np.abs(step) > stride, stride * 1.5, stride)
            last_gap = np.where(newton, np.abs(gap), np.inf)
            open_, goal, low, high, point, stride, last_gap = (
                array[~done] for array in (open_, goal, low, high, point, stride, last_gap)
            )
        roots[open_] = high
        return roots
