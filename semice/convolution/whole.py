"""A sum over its whole range: its hazard, its density and the inverse, at millions of points.

Tables are made on first use, in tiers of growing depth. Which tier answers for a point depends on the
point alone, so that values never depend on the order of calls. Each table is held against a coarser
rival, and answers only as far as the two agree.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from semice.convolution.fitting import tabulate
from semice.convolution.grid import Grid
from semice.convolution.panels import NODES
from semice.convolution.sources import evaluate, is_rough
from semice.convolution.table import TIE, Table, snapped
from semice.convolution.tail import BUDGET, MARGIN, Expression
from semice.errors import InputError
from semice.numerics.interpolant import Interpolant
from semice.numerics.logs import EPSILON, Array

_DEPTHS = (100.0, 800.0, 1e4, 1e6, 1e12, 1e30, 1e80, 1e200)
_CAP = 1e290
_FLOOR = 1e-3
_FAINTEST = 1e-14  # below this hazard a table holds few digits, and a power law takes over
_SHORTCUT_TOLERANCE = 2e-13
_BLOCK = 8192


class Tier:
    """The table of a sum down to the hazard `depth`, which it reaches at `end`. Past `trusted` it answers NaN."""

    def __init__(self, expression: Expression, depth: float, atoms: Array, accuracy: float) -> None:
        root = expression(depth + MARGIN)
        tables = []
        coarse, fine = (1e-8, 1e-10) if is_rough(root) else (1e-11, 3e-13)
        for tolerance, floor in ((coarse, 1.0), (fine, _FLOOR)):
            grid = Grid(tolerance, _CAP, 1.001 * depth + MARGIN, BUDGET, floor, rival=tolerance == coarse)
            tables.append(tabulate(evaluate(root, grid), grid, BUDGET / 4))
        self.rival, self.table = tables
        table = self.table
        self.edges = snapped(table.edges + table.origin, atoms, 4 * TIE * (table.edges + table.offset))
        self._ends = np.maximum.accumulate(table.before)
        self._first = self._last = (0.0, 0.0, 1.0)
        if table.top >= _CAP:
            self._last = self._tangent(_CAP, logarithmic=False)
        if table.after[0] < _FAINTEST / 2 < _FAINTEST < table.before[-1]:
            start = float(self._inverse(np.array([_FAINTEST]))[0])
            if start > 0 and table.hazard(np.array([start]), np.zeros(1))[0] < 2 * _FAINTEST:
                self._first = self._tangent(start, logarithmic=True)
        self.depth = math.inf if table.before[-1] < depth and table.top >= _CAP else depth
        self.end = float(self.inverse(np.array([depth]))[0]) if self.depth < math.inf else math.inf
        self.trusted = self._agreement(grid, accuracy)

    def _tangent(self, x: float, logarithmic: bool) -> tuple[float, float, float]:
        """x, the hazard there, and its slope (or that of its logarithm) against log x."""
        hazard, slope = (float(value[0]) for value in self._tabulated(np.array([x]), None, slopes=True))
        return x, hazard, max(slope * x / (hazard if logarithmic else 1), 1e-3)

    def _agreement(self, grid: Grid, accuracy: float) -> float:
        """The hazard up to which the error is within `accuracy`."""
        table = self.table
        wide = table.panels.high - table.panels.low > 1e-6 * (table.panels.high + table.offset)
        x, hazards = table.panels.point(NODES[1:-1, None])[:, wide].ravel(), table.values[1:-1, wide].ravel()
        errors = np.abs(self.rival.hazard(x + (table.origin - self.rival.origin), 0 * x) - hazards)
        errors += grid.unresolved + np.exp(grid.log_lost + hazards)
        # The rival is the coarser by far, so that the difference overstates the error of the table.
        return float(hazards[errors > 10 * accuracy * (1 + hazards / 10)].min(initial=np.inf))

    def _tabulated(self, local: Array, x: Array | None, slopes: bool) -> tuple[Array, Array]:
        table = self.table
        index = np.searchsorted(*((table.edges, local) if x is None else (self.edges, x)), side="right") - 1
        if not len(table.edges) > 1:
            return np.where(index < 0, 0.0, np.inf), np.zeros(len(local))
        panels = table.panels[index.clip(0, len(table.edges) - 2)]
        places = panels.place(local)
        hazards = np.where(index < 0, 0.0, np.maximum(panels.value(places), table.after[index.clip(0)]))
        if table.top >= _CAP:
            hazards = np.where(index == len(table.edges) - 1, table.before[-1], hazards)
        return hazards, np.where(index < 0, 0.0, panels.rise(places) / panels.stretch(places)) if slopes else hazards

    def _continued(self, x: Array, slopes: bool) -> tuple[Array, Array]:
        local = x - self.table.origin
        hazards, rates = self._tabulated(local, x, slopes)
        start, hazard, power = self._first
        if (near := (local < start) & (local > 0)).any():
            hazards[near] = self.table.after[0] + (hazard - self.table.after[0]) * (local[near] / start) ** power
            if slopes:
                rates[near] = power * (hazards[near] - self.table.after[0]) / local[near]
        start, hazard, power = self._last
        if start and (far := local > start).any():
            hazards[far] = hazard + power * np.log(local[far] / start)
            if slopes:
                rates[far] = power / local[far]
        return np.where(hazards > self.trusted, np.nan, hazards), rates

    def hazard(self, x: Array) -> Array:
        return self._continued(x, slopes=False)[0]

    def log_density(self, x: Array) -> Array:
        hazards, rates = self._continued(x, slopes=True)
        return np.log(np.maximum(rates, 0.0)) - hazards

    def inverse(self, hazards: Array) -> Array:
        """The least x whose hazard is at least this."""
        local = self._inverse(hazards)
        start, hazard, power = self._first
        floor = self.table.after[0]
        if start:
            local = np.where(
                hazards < hazard, start * (np.maximum(hazards - floor, 0) / (hazard - floor)) ** (1 / power), local
            )
        start, hazard, power = self._last
        if start:
            local = np.where(hazards > hazard, start * np.exp((hazards - hazard) / power), local)
        index = np.searchsorted(self.table.edges, local).clip(max=len(self.edges) - 1)
        return np.where(self.table.edges[index] == local, self.edges[index], local + self.table.origin)

    def trusted_inverse(self, hazards: Array) -> Array:
        return np.where(hazards > self.trusted, np.nan, self.inverse(hazards))

    def _inverse(self, hazards: Array) -> Array:
        table = self.table
        index = (np.searchsorted(self._ends, hazards) - 1).clip(0)
        local = table.edges[index]
        free = np.flatnonzero(hazards > table.after[index] * (1 + 4 * EPSILON))
        panels, goal = table.panels[index[free]], hazards[free]
        places = panels.place(table.rough_inverse(goal))
        low, high = np.full(len(free), -1.0), np.ones(len(free))
        # Newton's steps inside a bracket. Each point stops by itself, whatever others are asked with it.
        for _ in range(60):
            gap = goal - panels.value(places)
            low, high = np.where(gap > 0, places, low), np.where(gap > 0, high, places)
            step = np.where(gap == 0, 0.0, gap / panels.rise(places))
            newton = (places + step >= low) & (places + step <= high)
            places = np.where(newton, places + step, (low + high) / 2)
            local[free] = np.minimum(panels.point(places), panels.high)
            open_ = ~(newton & (np.abs(step) < 1e-9)) & (high - low > 4 * EPSILON)
            if not open_.any():
                break
            free, goal, places, low, high = (array[open_] for array in (free, goal, places, low, high))
            panels = panels[open_]
        return local


class Whole:
    """A sum with the given `support` and `atoms`, to the relative error `accuracy`."""

    def __init__(
        self,
        expression: Expression,
        support: tuple[float, float],
        atoms: Sequence[tuple[float, float]],
        accuracy: float,
    ) -> None:
        self._expression, self._support, self._accuracy = expression, support, accuracy
        self._atoms = np.array([point for point, _ in atoms], dtype=float)
        self._tiers: dict[int, Tier] = {}
        self._fast_hazard = Interpolant(self._hazard_at_log, -100, 400, _SHORTCUT_TOLERANCE)
        self._fast_inverse = Interpolant(self._log_at_hazard, -30, 8, _SHORTCUT_TOLERANCE)

    def tier(self, index: int) -> Tier:
        if index not in self._tiers:
            with np.errstate(all="ignore"):
                self._tiers[index] = Tier(self._expression, _DEPTHS[index], self._atoms, self._accuracy)
        return self._tiers[index]

    def hazard(self, x: Array) -> Array:
        return self._answer(self._hazard, x)

    def log_density(self, x: Array) -> Array:
        return self._answer(lambda x: self._by_tier(Tier.log_density, x, "end", -np.inf), x)

    def inverse(self, hazards: Array) -> Array:
        """The least x whose hazard is at least this."""
        return np.clip(self._answer(self._inverse, hazards), *self._support)

    @cached_property
    def kinks(self) -> tuple[float, ...]:
        """Where the density jumps or bends, among the values that are not too rare."""
        tier = self.tier(0)
        kinks = tier.table.kinks
        points = tier.edges[np.searchsorted(tier.table.edges, kinks.points[kinks.orders <= 4])]
        return tuple(points[(points > self._support[0]) & (points < min(self._support[1], tier.end))].tolist())

    def _answer(self, function: Callable[[Array], Array], points: Array) -> Array:
        points = np.asarray(points, dtype=float)
        flat, values = points.ravel(), np.empty(points.size)
        with np.errstate(all="ignore"):
            for start in range(0, len(flat), _BLOCK):
                values[start : start + _BLOCK] = function(flat[start : start + _BLOCK])
        if np.isnan(values).any() and not np.isnan(flat[np.isnan(values)]).all():
            raise InputError(
                f"convolution cannot tabulate this sum to a relative error of {self._accuracy:.0e} as far out as is "
                "needed: it has too many kinks or atoms, too long a range of counts, or a law whose tail is not exact"
            )
        return values.reshape(points.shape)

    def _by_tier(self, method: Callable[[Tier, Array], Array], points: Array, limit: str, beyond: float) -> Array:
        values = np.where(np.isnan(points), np.nan, beyond)
        open_ = np.flatnonzero(points < (self._support[1] if limit == "end" else np.inf))
        for index in range(len(_DEPTHS)):
            if not len(open_):
                break
            tier = self.tier(index)
            here = points[open_] < getattr(tier, limit)
            values[open_[here]] = method(tier, points[open_[here]])
            open_ = open_[~here]
            if tier.end >= self._support[1]:
                break
            if tier.trusted < tier.depth:
                values[open_] = np.nan
                break
        return values

    @cached_property
    def _shortcut(self) -> tuple[float, float, float] | None:
        """The origin, the hazard there and a typical distance from it, unless atoms elsewhere bar interpolation."""
        tier = self.tier(0)
        if np.any(self._atoms > tier.table.origin) or tier.table.after[0] > _DEPTHS[0] / 2:
            return None
        floor = float(tier.table.after[0])
        return tier.table.origin, floor, float(tier.table.rough_inverse(np.array(floor + 1)))

    def _hazard(self, x: Array) -> Array:
        if self._shortcut is None:
            return self._by_tier(Tier.hazard, x, "end", np.inf)
        origin, _, scale = self._shortcut
        hazards = np.exp(self._fast_hazard(np.log((x - origin) / scale)))
        if (missing := np.isnan(hazards)).any():
            hazards[missing] = self._by_tier(Tier.hazard, x[missing], "end", np.inf)
        return hazards

    def _inverse(self, hazards: Array) -> Array:
        if self._shortcut is None:
            return self._by_tier(Tier.trusted_inverse, hazards, "depth", self._support[1])
        origin, floor, scale = self._shortcut
        x = np.exp(self._fast_inverse(np.log(np.maximum(hazards - floor, 1.0 * (hazards <= floor))))) * scale + origin
        x[hazards <= floor] = origin
        if (missing := np.isnan(x)).any():
            x[missing] = self._by_tier(Tier.trusted_inverse, hazards[missing], "depth", self._support[1])
        return x

    # The shortcuts look ahead of the points asked, so they keep to the first tier, and leave NaN beyond it.
    def _hazard_at_log(self, log_x: Array) -> Array:
        assert self._shortcut
        tier, x = self.tier(0), np.exp(log_x) * self._shortcut[2] + self._shortcut[0]
        return np.where((x < tier.end) & np.isfinite(log_x), np.log(tier.hazard(x)), np.nan)

    def _log_at_hazard(self, log_excess: Array) -> Array:
        assert self._shortcut
        origin, floor, scale = self._shortcut
        tier, hazards = self.tier(0), np.exp(log_excess) + floor
        x = tier.trusted_inverse(np.where(hazards < tier.depth, hazards, 0.0))
        return np.where(hazards < tier.depth, np.log((x - origin) / scale), np.nan)
