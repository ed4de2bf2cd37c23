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
from semice.targets.dependent.symmetry import images, taking_turns

_ROOT_ACCURACY = 1e-7
_APART = 1.5  # modes nearer than this are one
_NEGLIGIBLE = 25.0
_WHOLE_VARIANCE = 0.25


class DependentTarget(Target):
    def __init__(self, model: DependentSum, threshold: float) -> None:
        self.space = Space(model, threshold)
        self.accuracy = math.hypot(_ROOT_ACCURACY, self.space.accuracy)
        self.log_lower_bound = self.space.log_lower_bound
        self._members = {int(rows[0]): rows for rows in self.space.classes}

    def strata(self, rng: np.random.Generator) -> Sequence[Stratum[Any]]:
        space = self.space
        correlation, factors = space.root @ space.root, np.ones(space.copula.factors)
        modes = []
        for lead in self._members:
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
        if whole and self._covers(whole, modes):
            return [LineStratum(Piece(whole.line), whole.law, "the whole event")]
        return [self._stratum(mode, modes) for mode in modes]

    def _stratum(self, mode: Mode, modes: list[Mode]) -> LineStratum:
        """Modes share out the event as the parts of a mixture of unit normals would."""
        ordered = [mode, *(other for other in modes if other is not mode)]
        groups = [images(other.centre, self._leads(other)) for other in ordered]
        centres, copies = np.vstack(groups), list(map(len, groups))
        offsets = np.repeat([other.log_mass for other in ordered], copies) - 0.5 * (centres**2).sum(axis=1)
        label = f"jump {self._leads(mode)[0] + 1}{' or its like' * (copies[0] > 1)}"
        label = "one jump" if len(self._members) == 1 else label
        rivals = [other.log_mass for other in ordered[1:] if other.line.lead == mode.line.lead]
        way = f", in the {'likelier' if mode.log_mass >= rivals[0] else 'rarer'} of two ways" if rivals else ""
        piece = Piece(mode.line.without_lead(), copies[0], centres, offsets)
        return LineStratum(piece, mode.law, f"{label} stands out{way}")

    def _leads(self, mode: Mode) -> Array:
        """A mode stands for one like it with each of these jumps in the lead."""
        assert mode.line.lead is not None
        return self._members[mode.line.lead]

    def _covers(self, whole: Mode, modes: list[Mode]) -> bool:
        """Whether `whole`'s weights vary little over every mode. Its own sample cannot see a mode that it misses."""
        terms, log_masses = [], []
        for mode in modes:
            rest = whole.line.across.T @ taking_turns(mode.points, self._leads(mode))
            log_weights = log_conditional(rest, whole.line.crossings(rest)) - whole.law.locate(rest)[1]
            log_copies = math.log(len(self._leads(mode)))
            terms.append(log_sum(mode.log_weights + log_weights) - math.log(len(log_weights)) + log_copies)
            log_masses.append(mode.log_mass + log_copies)
        return bool(abs(log_sum(terms) - log_sum(log_masses) - whole.log_mass) < math.log1p(_WHOLE_VARIANCE))
