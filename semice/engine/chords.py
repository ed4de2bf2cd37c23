"""Draws from a marginal without a logarithm for each.

A `Marginal` maps a uniform v to the log tail −ψ(−log v). Between neighbouring floats with few binary digits that
curve is replaced by its chord, so v's own bits name the cell. The likelihood ratio, exp(log tail) times the chord's
slope, is exact for the chords. It has a fine sawtooth, so they are used only where that adds next to no variance.
"""

import numpy as np

from semice.engine.marginals import Marginal, leading_bits, short_floats
from semice.numerics.logs import Array

_DEEP = 2.0**-16  # rarer uniforms follow the curve itself
_ADDED_VARIANCE = 2e-4


class Chords:
    """`marginal`, for samples that each hold about this many of its `draws`."""

    def __init__(self, marginal: Marginal, draws: float) -> None:
        self.marginal, self._digits = marginal, 10 if draws < 64 else 12
        corners = short_floats(_DEEP, 1.0, self._digits)
        log_tails = np.minimum(marginal.draw(np.log(corners))[0], 0.0)
        self._slopes = np.maximum(np.diff(log_tails) / np.diff(corners), 1e-30)
        self._first = leading_bits(corners[:1], self._digits)[0]
        self._intercepts, self._log_slopes = log_tails[1:] - self._slopes * corners[1:], np.log(self._slopes)
        self._used = draws * np.diff(corners[1:]) @ np.diff(self._log_slopes) ** 2 / 12 < _ADDED_VARIANCE

    def draw(self, uniforms: Array) -> tuple[Array, Array]:
        """The log tails of the draws, and their log likelihood ratios."""
        if not self._used:
            return self.marginal.draw(np.log(uniforms))
        cell = self._cells(uniforms)
        log_tails = self._slopes.take(cell, mode="clip")
        log_tails *= uniforms
        log_tails += self._intercepts.take(cell, mode="clip")
        log_ratios = self._log_slopes.take(cell, mode="clip")
        log_ratios += log_tails
        if uniforms.min() < _DEEP:
            deep = np.nonzero(uniforms < _DEEP)
            log_tails[deep], log_ratios[deep] = self.marginal.draw(np.log(uniforms[deep]))
        return log_tails, log_ratios

    def log_beyond(self, hazards: Array) -> Array:
        """The log of the chance that a draw's hazard exceeds `hazards`."""
        on_curve = -self.marginal.locate(hazards)[0]
        if not self._used:
            return on_curve
        # The curve and its chords meet at the corners, so they agree on the cell.
        near = np.exp(on_curve)
        cell = self._cells(near).clip(0, len(self._slopes) - 1)
        uniforms = np.clip(-(hazards + self._intercepts[cell]) / self._slopes[cell], 0.999 * near, 1.001 * near)
        return np.where(near < _DEEP, on_curve, np.log(uniforms))

    def _cells(self, uniforms: Array) -> Array:
        cell = leading_bits(uniforms, self._digits)
        cell -= self._first
        return cell
