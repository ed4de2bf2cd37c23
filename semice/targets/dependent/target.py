"""A dependent sum as a target.

A search finds, for each jump, the ways to the event in which it is the most extreme: it alone is large,
or all are. Each such mode has a stratum, and exchangeable jumps share theirs. Where one normal law
fits the whole event well, it stays whole.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from semice.engine.protocol import Stratum, Target
from semice.models.dependent import DependentSum
from semice.numerics.logs import Array, log_sum
from semice.targets.dependent.modes import Mode, climb, log_conditional
from semice.targets.dependent.space import Space
from semice.targets.dependent.stratum import LineStratum, Piece

_ROOT_ACCURACY = 1e-7
_APART = 1.5  # modes nearer than this are one
_NEGLIGIBLE = 25.0
_WHOLE_VARIANCE = 0.25


class DependentTarget(Target):
    def __init__(self, model: DependentSum, threshold: float) -> None:
        self.space = Space(model, threshold)
        self.accuracy = math.hypot(_ROOT_ACCURACY, self.space.accuracy)
        self.log_lower_bound = self.space.log_lower_bound

    def strata(self, rng: np.random.Generator) -> Sequence[Stratum[Any]]:
        space = self.space
        correlation, factors = space.root @ space.root, np.ones(space.copula.factors)
        modes = []
        for lead in range(1 if space.exchangeable else space.size):
            alone = np.r_[correlation[lead], 0 * factors]
            together = np.r_[1 + 0.1 * (np.arange(space.size) == lead), math.sqrt(space.size) * factors]
            found = [mode for towards in (alone, together) if (mode := climb(space, towards, lead, rng))]
            found.sort(key=lambda mode: -mode.log_mass)
            modes += found[:1] + [mode for mode in found[1:] if np.linalg.norm(mode.centre - found[0].centre) > _APART]
        if not modes:
            return []
        heaviest = max(modes, key=lambda mode: mode.log_mass)
        modes = [mode for mode in modes if mode.log_mass > heaviest.log_mass - _NEGLIGIBLE]
        whole = climb(space, np.r_[correlation.sum(axis=1) / correlation.sum() ** 0.5, factors], None, rng)
        if whole and _covers(whole, modes):
            return [LineStratum(Piece(whole.line), whole.law, "the whole event")]
        return [self._stratum(mode, modes) for mode in modes]

    def _stratum(self, mode: Mode, modes: list[Mode]) -> LineStratum:
        """Modes share out the event as the parts of a mixture of unit normals would."""
        ordered = [mode, *(other for other in modes if other is not mode)]
        centres = np.vstack([self._centres(other) for other in ordered])
        copies = len(centres) // len(modes)
        offsets = np.repeat([other.log_mass for other in ordered], copies) - 0.5 * (centres**2).sum(axis=1)
        label = "one jump" if copies > 1 else f"jump {(mode.line.lead or 0) + 1}"
        rivals = [other.log_mass for other in ordered[1:] if other.line.lead == mode.line.lead]
        way = f", in the {'likelier' if mode.log_mass >= rivals[0] else 'rarer'} of two ways" if rivals else ""
        piece = Piece(mode.line.without_lead(), copies, centres, offsets)
        return LineStratum(piece, mode.law, f"{label} stands out{way}")

    def _centres(self, mode: Mode) -> Array:
        """The mode's centre as a row, and its images with each exchangeable jump in the lead."""
        size, centre = self.space.size, mode.centre
        if not self.space.exchangeable:
            return centre[None]
        return np.hstack([np.where(np.eye(size), centre[0], centre[1:size].mean()), np.tile(centre[size:], (size, 1))])


def _covers(whole: Mode, modes: list[Mode]) -> bool:
    """Whether `whole`'s weights vary little over every mode. Its own sample could not see a mode that it misses."""
    terms = []
    for mode in modes:
        rest = whole.line.across.T @ mode.points
        log_weights = log_conditional(rest, whole.line.crossings(rest)) - whole.law.locate(rest)[1]
        terms.append(log_sum(mode.log_weights + log_weights) - math.log(len(log_weights)))
    log_mean_weight = log_sum(terms) - log_sum([mode.log_mass for mode in modes])
    return bool(abs(log_mean_weight - whole.log_mass) < math.log1p(_WHOLE_VARIANCE))
