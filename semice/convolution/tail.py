"""One tail of a sum, with its error.

Passes at finer and finer tolerances lay their panels in different places. The difference between two is
about the error of the coarser, and so bounds that of the finer. To it are added what both share: rounding,
the laws' own accuracy, and whatever a pass had to leave unresolved to keep within its budget.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semice.convolution.grid import Grid
from semice.convolution.sources import evaluate, is_rough
from semice.convolution.table import TIE
from semice.convolution.terms import Single, Term
from semice.numerics.logs import EPSILON

BUDGET = 8e7
MARGIN = 45.0  # what is this far below the answer cannot show in it, however many jumps there are
DEEPEST = 1e200
_SMOOTH_TOLERANCES = (1e-10, 1e-13)
_ROUGH_TOLERANCES = (1e-6, 1e-8, 1e-10, 1e-13)
_AIM = 1e-10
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
        error = math.expm1(min(abs(this.hazard - last.hazard), 700)) + this.shared_error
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
    terms = root.walk()
    accuracy = max((term.law.accuracy for term in terms if isinstance(term, Single)), default=0.0)
    rounding = EPSILON * math.sqrt(len(terms)) * 2 * (2 + hazard + steepness)
    gain = min(2 + hazard + steepness, root.size * (1 + hazard / 10))
    inherited = (accuracy + float(grid.unresolved(hazards[2:3], root.size)[0])) * gain
    return _Pass(hazard, rounding + inherited if hazard < math.inf else math.inf, grid.work)
