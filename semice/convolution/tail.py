"""One tail of a sum, with its error.

Passes at finer and finer tolerances lay their panels in different places. The difference between two is
about the error of the coarser, and so bounds that of the finer. To it are added what both share: rounding,
the laws' own accuracy, and whatever a pass had to leave unresolved to keep within its budget.

Passes are slow where there are many products or many kinks, so there a lattice is tried first.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semice.convolution.fitting import tabulate
from semice.convolution.grid import Grid
from semice.convolution.lattice import OVERHANG, Lattice, Reading
from semice.convolution.sources import Jump, evaluate, is_rough
from semice.convolution.table import TIE, Table
from semice.convolution.terms import AtLeast, Both, Single, Term
from semice.numerics.logs import EPSILON

BUDGET = 8e7
MARGIN = 45.0  # what is this far below the answer cannot show in it, however many jumps there are
DEEPEST = 1e200
_SMOOTH_TOLERANCES = (1e-10, 1e-13)
_ROUGH_TOLERANCES = (1e-6, 1e-8, 1e-10, 1e-13)
_AIM, _ROUGH_AIM = 1e-10, 1e-8
_FEW_PRODUCTS = 10
_LATTICE_DEPTH = 5000.0
_JUMP_TOLERANCE = 1e-13
_NUDGE = 1e-7

Expression = Callable[[float], Term]
"""A sum, less the counts whose probability is below exp(−depth)."""


@dataclass(frozen=True)
class Tail:
    """P(S > threshold) by convolution.

    Attributes:
        log_probability: its natural logarithm.
        relative_error: an estimate of its error, rounding and the laws' own accuracy included.
    """

    log_probability: float
    relative_error: float


@dataclass(frozen=True)
class _Pass:
    hazard: float
    shared_error: float
    work: float


def tail(expression: Expression, threshold: float) -> Tail:
    """The tail of a sum at a threshold inside its support."""
    root = expression(2 * MARGIN)
    rough = is_rough(root)
    if not rough and sum(isinstance(term, Both) for term in root.walk()) <= _FEW_PRODUCTS:
        return by_panels(expression, threshold)
    quick = by_lattice(expression, threshold)
    if quick.relative_error < (_ROUGH_AIM if rough else _AIM):
        return quick
    worse, better = sorted((quick, by_panels(expression, threshold)), key=lambda each: -each.relative_error)
    # The two share nothing but the jumps' tails, so a gap that their errors cannot explain is an error too.
    gap = math.expm1(min(abs(better.log_probability - worse.log_probability), 700))
    unexplained = worse.relative_error < 1e-3 and gap > 2 * (better.relative_error + worse.relative_error)
    return Tail(better.log_probability, gap) if unexplained else better


def by_lattice(expression: Expression, threshold: float) -> Tail:
    """The tail from a tilted lattice. Its error is infinite where that does not apply."""
    reading = lattice_reading(expression, threshold)
    return Tail(min(-reading.hazard, 0.0), reading.error) if reading else Tail(0.0, math.inf)


def lattice_reading(expression: Expression, threshold: float, aim: float = _AIM / 2) -> Reading | None:
    """The first reading whose own error is within `aim`, or else the best; with all that lattices share added."""
    depth, readings = 2 * MARGIN, []
    with np.errstate(all="ignore"):
        while True:
            root = expression(depth)
            terms, x = root.walk(), threshold - root.origin
            size = abs(x) + abs(root.origin)
            if depth > _LATTICE_DEPTH or not 1e-6 * size + 1e-280 < x < 1e280:
                return None
            if any(isinstance(term, AtLeast) for term in terms):
                return None
            lattice, grid = _lattice(root, threshold, x, depth)
            if 1e-5 * size < (window := 1.1 * lattice.least_window(depth)) < 0.8 * x:
                lattice, grid = _lattice(root, threshold, window, depth)
            if not -lattice.log_bound > depth - MARGIN - 10:
                break
            depth = min(2 * MARGIN - lattice.log_bound, 4 * depth) + MARGIN
        for hazard, error, slope in lattice.readings():
            shared = _shared_error(root, grid, hazard, abs(slope) * size, _JUMP_TOLERANCE)
            if hazard < depth - MARGIN + 10 and error + shared < 1:
                readings.append(Reading(hazard, error + shared, slope))
            if error < max(shared, aim):
                break
    return min(readings, key=lambda reading: reading.error, default=None)


def _lattice(root: Term, threshold: float, window: float, depth: float) -> tuple[Lattice, Grid]:
    grid = Grid(_JUMP_TOLERANCE, window * (1 + OVERHANG), depth, BUDGET)
    jumps = [term for term in root.walk() if isinstance(term, Single)]
    tables: dict[Term, Table] = {jump: tabulate(Jump(jump.law, grid), grid, BUDGET / 16) for jump in jumps}
    return Lattice(root, tables, threshold, window), grid


def by_panels(expression: Expression, threshold: float) -> Tail:
    """The tail from passes of piecewise polynomials, which apply at any depth and keep atoms and kinks sharp."""
    depth = 2 * MARGIN
    root = expression(depth)
    first, *finer = _ROUGH_TOLERANCES if is_rough(root) else _SMOOTH_TOLERANCES
    while (last := _run(root, threshold, first, depth, rival=True)).hazard > depth - MARGIN:
        if depth >= DEEPEST:
            return Tail(-last.hazard, math.inf)
        # Whatever was left out would only have raised the tail, so the hazard found is deep enough.
        depth = min(1.01 * last.hazard + 2 * MARGIN, max(8 * depth, depth**1.5), DEEPEST)
        root = expression(depth)
    best = Tail(-last.hazard, math.inf)
    for turn, tolerance in enumerate(finer):
        this = _run(root, threshold, tolerance, depth, rival=turn % 2 == 1)
        error = math.expm1(min(abs(this.hazard - last.hazard), 700)) + this.shared_error + tolerance / 4
        if error < best.relative_error:
            best = Tail(-this.hazard, error)
        if error < _AIM or this.work > BUDGET / (4 if error > 1e-7 else 16):
            break
        last = this
    return best


def _run(root: Term, threshold: float, tolerance: float, depth: float, rival: bool) -> _Pass:
    x = threshold - root.origin
    size = abs(x) + abs(root.origin)
    grid = Grid(tolerance, max(x, 0.0) + size * (1 / 8 if rival else 1 / 16) + 1e-280, 2 * depth, BUDGET, rival=rival)
    with np.errstate(all="ignore"):
        source = evaluate(root, grid)
        size = abs(x) + source.offset
        points = x + size * _NUDGE * np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
        hazards = source.hazard(points, np.full(5, TIE * size))
        hazard = float(hazards[2])
        # How much a relative change of the threshold, or of every jump, is magnified. An atom may be on one side.
        steepness = np.fmin(hazards[1] - hazards[0], hazards[4] - hazards[3]) / _NUDGE
    steepness = abs(float(np.nan_to_num(steepness, nan=1 / _NUDGE, posinf=1 / _NUDGE)))
    return _Pass(hazard, _shared_error(root, grid, hazard, steepness) if hazard < math.inf else math.inf, grid.work)


def _shared_error(root: Term, grid: Grid, hazard: float, steepness: float, tolerance: float = 0.0) -> float:
    """Rounding, and the errors of the jumps' tails as the sum magnifies them."""
    terms = root.walk()
    accuracy = max((term.law.accuracy for term in terms if isinstance(term, Single)), default=0.0)
    rounding = EPSILON * math.sqrt(len(terms)) * 2 * (2 + hazard + steepness)
    gain = min(2 + hazard + steepness, root.size * (1 + hazard / 10))
    return rounding + (accuracy + tolerance + float(grid.unresolved(np.array([hazard]), root.size)[0])) * gain
