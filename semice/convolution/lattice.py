"""One tail of a sum from a tilted lattice, whose cost hardly depends on the count or on the number of kinks.

Tilting by exp(θy) commutes with convolution, and with the right θ it moves the threshold into the bulk, where
a Fourier transform keeps its digits. Each jump is spread over the six nearest points so that five moments are
kept, and the tail is read through a smooth step. So the error is of sixth order in the spacing, unless the
sum itself has an atom or a kink near the threshold: then two lattices disagree, and panels must do the work.

A long sum is hardly ever far below its mean, so the lattice covers only a window below the threshold, and a
jump that crosses that window decides the event alone.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.polynomial import hermite_e, legendre
from scipy import fft, special

from semice.convolution.table import Table
from semice.convolution.terms import Both, Either, Single, Term
from semice.numerics.logs import EPSILON, Array, log_sum

OVERHANG = 1 / 32  # a jump is cut this far beyond the window, where the smooth step has ended
_CELLS = (2**10, 2**12, 2**14, 2**16, 2**18)  # across the window
_MOST_POINTS = 2**19
_STENCIL = np.arange(-2, 4)
_SLOPES = np.linalg.inv(np.vander(_STENCIL.astype(float), increasing=True)).T[:, 1:] * np.arange(1, len(_STENCIL))
_NODES, _WEIGHTS = legendre.leggauss(5)
_PAIR, _ = legendre.leggauss(2)
_BLUR = 2.0  # the deviation of the step, in cells
_STEP_CORRECTION = (0, 1 / 2, 0, -1 / 8, 0, 1 / 48)  # Hermite terms that cancel its first seven moments
_SHIFTS = np.array([0.0, -2.0, -1.0, -0.5, 0.5, 1.0, 2.0])  # of the threshold, in cells of the coarser lattice
_DIFFERENCE = np.array([0, -1, 8, 0, 0, -8, 1]) / 12  # from log tails at those shifts to the slope of the hazard
_SAFETY = 4.0  # an atom at the threshold moves the lattices apart by a part of its mass only
_TILT_SLACK = 2.0  # digits given up, as a logarithm, for a tilted law with a shorter tail
_LOG_WRAPPED = -45.0
_BLOCK = 8192  # points whose polynomials fit in the processor's cache

Value = TypeVar("Value")


class Reading(NamedTuple):
    """The hazard at the threshold, its error, and its slope there."""

    hazard: float
    error: float
    slope: float


class _Spectrum(NamedTuple):
    """The transform of a tilted law, the log of the mass that it was divided by, and its roundings."""

    values: Array
    log_mass: float
    roundings: float


class Lattice:
    """The sum `root` near `threshold`, from the `tables` of its jumps. It is never below `threshold` − `window`.

    Attributes:
        log_bound: Chernoff's bound on the tail.
    """

    def __init__(self, root: Term, tables: dict[Term, Table], threshold: float, window: float) -> None:
        self._terms, self._tables, self._threshold, self._window = root.walk(), tables, threshold, window
        self._cuts = {term: _cuts(table) for term, table in tables.items()}
        self._outlines = {term: _outline(table, self._cuts[term]) for term, table in tables.items()}
        tilts = np.append(0.0, np.geomspace(0.1, 4 * _CELLS[0], 32)) / window
        bounds = self._chernoff(tilts)
        for _ in range(2):
            best = int(bounds.argmin())
            more = np.linspace(tilts[max(best - 1, 0)], tilts[min(best + 1, len(tilts) - 1)], 24)
            tilts, order = np.unique(np.append(tilts, more), return_index=True)
            bounds = np.append(bounds, self._chernoff(more))[order]
        self.log_bound = float(bounds.min())
        chosen = int(np.argmax(bounds <= self.log_bound + _TILT_SLACK))
        self._tilt = float(tilts[chosen])
        # Any larger tilt bounds the mass that lies a period away, and would wrap around.
        lengths = (bounds[chosen + 1 :] - self.log_bound - _LOG_WRAPPED) / (tilts[chosen + 1 :] - self._tilt)
        self._periods = 1.25 + lengths.min(initial=np.inf) / window

    def least_window(self, depth: float) -> float:
        """How far below the threshold the sum, less any one jump, falls with a probability of exp(−`depth`)."""
        rates = np.geomspace(depth, 1e5 * depth, 40) / self._window
        one_jump = [self._log_mean(term, -rates) + rates * table.origin for term, table in self._tables.items()]
        log_bounds = self._chernoff(-rates) - np.min([0 * rates, *one_jump], axis=0) + math.log1p(self._terms[-1].size)
        return float(((log_bounds + depth) / rates).min())

    def readings(self) -> Iterator[Reading]:
        """The tail from finer and finer lattices, each held against the one before, down to their rounding."""
        coarse = None
        for cells in _CELLS:
            if not cells * self._periods <= _MOST_POINTS:
                return
            spacing = self._window / cells
            tails, rounding = self._tails(spacing, fft.next_fast_len(math.ceil(cells * self._periods), real=True))
            if coarse is not None and tails.min() > 0:
                gap = np.abs(tails[0] - coarse).max()
                error = (_SAFETY * gap + rounding) / tails[0, 0]
                slope = float(np.log(tails[1]) @ _DIFFERENCE) / spacing
                yield Reading(-math.log(tails[0, 0]) - self.log_bound, float(error), slope)
                if gap < rounding:
                    return
            coarse = tails[1]

    def _fold(
        self,
        single: Callable[[Term], Value],
        both: Callable[[Value, Value], Value],
        either: Callable[[Sequence[Value], Array], Value],
        nothing: Value,
    ) -> Value:
        uses = Counter(part for term in self._terms for part in term.parts)
        values: dict[Term, Value] = {}
        for term in self._terms:
            parts = [values[part] for part in term.parts]
            if isinstance(term, Both):
                values[term] = both(*parts)
            elif isinstance(term, Either):
                values[term] = either(parts, term.log_weights)
            else:
                values[term] = single(term) if isinstance(term, Single) else nothing
            uses.subtract(term.parts)
            for part in {part for part in term.parts if not uses[part]}:
                del values[part]
        return values[self._terms[-1]]

    def _chernoff(self, tilts: Array) -> Array:
        """log E exp(θ(S − threshold)) for each tilt θ, roughly."""

        def either(parts: Sequence[Array], log_weights: Array) -> Array:
            return log_sum(np.stack(parts) + log_weights[:, None], axis=0)

        return self._fold(lambda term: self._log_mean(term, tilts), np.add, either, 0 * tilts) - tilts * self._threshold

    def _log_mean(self, jump: Term, tilts: Array) -> Array:
        points, log_masses = self._outlines[jump]
        return log_sum(log_masses[:, None] + points[:, None] * tilts, axis=0)

    def _tails(self, spacing: float, size: int) -> tuple[Array, float]:
        """Tails over the bound, at shifts in cells four times as wide and in its own; and their rounding."""
        nothing = _Spectrum(np.ones(1), 0.0, 0.0)
        total = self._fold(lambda term: self._spectrum(term, spacing, size), _product, _mixture, nothing)
        first = math.floor(self._threshold / spacing) - 40
        masses = np.roll(fft.irfft(total.values, size), -first)[: size - round(self._window / spacing)]
        cells = np.arange(len(masses)) + (first - self._threshold / spacing)
        weights = np.exp(total.log_mass - self._tilt * (self._threshold + spacing * cells) - self.log_bound)
        masses *= weights
        z = (cells[:80] - np.outer([4, 1], _SHIFTS)[..., None]) / _BLUR
        steps = special.ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi) * hermite_e.hermeval(z, _STEP_CORRECTION)
        weights[:80] *= steps[0, 0]
        gains = 2 * np.abs(fft.rfft(weights, size)) / size
        waves = gains * np.abs(total.values)
        # All copies of a jump share the rounding of its transform, which differs from one frequency to the next.
        shared = math.sqrt(np.square(waves).sum()) / 4 + abs(masses[40:].sum())
        rounding = EPSILON * (gains.sum() + math.sqrt(total.roundings) * waves.sum() + total.roundings * shared)
        return (steps * masses[:80]).sum(axis=-1) + masses[80:].sum(), rounding

    def _spectrum(self, term: Term, spacing: float, size: int) -> _Spectrum:
        """For a smooth L and a cell [a, b), E[L(X); cell] = L(a)·P(cell) + ∫ L′(y)·P(y < X < b) dy."""
        table = self._tables[term]
        first = math.floor(table.origin / spacing)
        numbers = np.arange(first, math.floor((table.origin + table.top) / spacing) + 2)
        starts = numbers * spacing - table.origin
        hazards = np.append(_just_before(table, starts[:-1].clip(max=table.top)), np.inf)
        edges = np.union1d(self._cuts[term], starts[starts < table.top])
        cell, widths = (starts.searchsorted(edges[:-1], side="right") - 1).clip(0, len(starts) - 2), np.diff(edges)
        y = edges[:-1] + widths * (1 + _NODES[:, None]) / 2
        inner = np.hstack([table.hazard(part, 0 * part) for part in np.array_split(y.ravel(), y.size // _BLOCK + 1)])
        shares = np.expm1(hazards[cell] - inner.reshape(y.shape)) - np.expm1(-np.diff(hazards))[cell]
        shares *= _WEIGHTS[:, None] / 2 * (widths / spacing)
        places = (y - starts[cell]) / spacing
        moments = [np.bincount(cell, (shares * places**power).sum(axis=0), len(starts) - 1) for power in range(5)]
        spread = np.einsum("ij,jk->ik", _SLOPES, np.array(moments))
        spread[_STENCIL == 0] -= np.expm1(-np.diff(hazards))
        log_scales = self._tilt * spacing * numbers[:-1] - hazards[:-1]
        spread *= np.exp(log_scales - log_scales.max()) * np.exp(self._tilt * spacing * _STENCIL[:, None])
        values = fft.rfft(np.bincount((numbers[:-1] + _STENCIL[:, None]).ravel() % size, spread.ravel(), size))
        return _Spectrum(values / values[0].real, float(log_scales.max() + np.log(values[0].real)), 4.0)


def _product(first: _Spectrum, second: _Spectrum) -> _Spectrum:
    roundings = first.roundings + second.roundings + 1
    return _Spectrum(first.values * second.values, first.log_mass + second.log_mass, roundings)


def _mixture(parts: Sequence[_Spectrum], log_weights: Array) -> _Spectrum:
    log_masses = log_weights + [part.log_mass for part in parts]
    log_mass = float(log_sum(log_masses))
    pairs = list(zip(np.exp(log_masses - log_mass), parts, strict=True))
    values = sum((share * part.values for share, part in pairs), np.zeros(1))
    return _Spectrum(values, log_mass, 1 + sum(share * part.roundings for share, part in pairs))


def _cuts(table: Table) -> Array:
    """Points between which a low-order rule integrates the table's tail."""
    return np.union1d(table.edges, table.panels.divided((16 + 16 * np.abs(table.panels.span)).astype(int)))


def _outline(table: Table, cuts: Array) -> tuple[Array, Array]:
    """Points and log masses that stand in for the law, roughly. They keep its mean, which a long sum magnifies."""
    edges = np.union1d(cuts, np.linspace(0, table.top, _CELLS[0]))
    hazards = np.append(_just_before(table, edges), np.inf)
    masses, widths = -np.expm1(-np.diff(hazards).clip(0)), np.diff(edges)
    y = edges[:-1] + widths * (1 + _PAIR[:, None]) / 2
    beyond = np.expm1(hazards[:-2] - table.hazard(y.ravel(), np.zeros(y.size)).reshape(y.shape)).mean(axis=0)
    places = np.nan_to_num(1 + beyond / masses[:-1]).clip(0, 1)
    return edges + np.append(places * widths, 0.0) + table.origin, np.log(masses) - hazards[:-1]


def _just_before(table: Table, x: Array) -> Array:
    return table.hazard(x, np.full(len(x), -5e-324))
