"""Exponential and gamma jumps, whose sums are gamma again."""

import math
from functools import partial

import numpy as np
from scipy import special

from semice import JumpModel
from semice.plugin import Array, Interpolant, real, whole

_MAX_SHAPE = 1e12
_LAGUERRE_NODES, _LAGUERRE_WEIGHTS = np.polynomial.laguerre.laggauss(32)


class Exponential(JumpModel):
    """Tail exp(-x/scale); the mean is scale."""

    def __init__(self, scale: float = 1.0) -> None:
        self.scale = real("scale", scale, above=0)

    def logsf(self, x: Array) -> Array:
        return x / -self.scale

    def logpdf(self, x: Array) -> Array:
        return x / -self.scale - math.log(self.scale)

    def inverse_logsf(self, log_tail: Array) -> Array:
        return log_tail * -self.scale

    def convolution(self, count: int) -> JumpModel:
        return Gamma(whole("count", count, at_least=1), self.scale)


class Gamma(JumpModel):
    """Density proportional to x^(shape-1) exp(-x/scale); the mean is shape * scale."""

    def __init__(self, shape: float, scale: float = 1.0) -> None:
        self.shape = real("shape", shape, above=0, at_most=_MAX_SHAPE)
        self.scale = real("scale", scale, above=0)
        # A narrow law magnifies the rounding of x.
        self.accuracy = 1e-14 * math.sqrt(self.shape) if self.shape > 100 else 0.0
        self._table = Interpolant(partial(_log_hazard_ratio, self.shape), -100, 60, _allowed_error)

    def logsf(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            x = x / self.scale
            return (-1 - x) * np.exp(self._table(np.log(x / (1 + self.shape))))

    def logpdf(self, x: Array) -> Array:
        return _log_density(self.shape, x / self.scale) - math.log(self.scale)

    def convolution(self, count: int) -> JumpModel:
        shape = self.shape * whole("count", count, at_least=1)
        return Gamma(shape, self.scale) if shape <= _MAX_SHAPE else super().convolution(count)


def _log_hazard_ratio(shape: float, position: Array) -> Array:
    """log(hazard / (1 + x)), which fades far out, so that the table's error does not grow with depth."""
    x = np.minimum((1 + shape) * np.exp(position), 1e300)
    return np.log(-_log_tail(shape, x) / (1 + x))


def _allowed_error(positions: Array, values: Array, slopes: Array) -> Array:
    return 3e-14 * np.maximum(1, np.abs(values)) + 4e-15 * slopes


def _log_density(shape: float, x: Array) -> Array:
    if shape < 30:
        return special.xlogy(shape - 1, x) - x - math.lgamma(shape)
    # With Stirling's series the terms of size shape·log(shape) cancel on paper, not in floats.
    mode = shape - 1
    stirling = np.polyval([-1 / 1680, 1 / 1260, -1 / 360, 1 / 12], mode**-2) / mode
    excess = (x - mode) / mode
    exponent = np.where(excess < -0.5, np.log(x / mode) - excess, _log1p_less(excess))
    return mode * exponent - stirling - math.log(2 * math.pi * mode) / 2


def _log_tail(shape: float, x: Array) -> Array:
    below = special.gammainc(shape, x)
    values = np.where(below < 0.5, np.log1p(-below), np.log(special.gammaincc(shape, x)))
    # SciPy's tail underflows far out, and for a large shape its series stop before they converge.
    deviations = (x - shape) / math.sqrt(shape) if shape > 1000 else np.zeros(x.shape)
    right, left = (x > shape + 10 * math.sqrt(shape) + 30) | (deviations > 4), deviations < -4
    values[right] = _log_mass_beyond(shape, x[right])
    values[left] = np.log1p(-np.exp(_log_mass_beyond(shape, x[left])))
    return values


def _log_mass_beyond(shape: float, x: Array) -> Array:
    """The mass on the side of x away from the mode, by Gauss-Laguerre along the density's tangent."""
    slope = x - (shape - 1)
    curvature = (shape - 1) * _log1p_less(np.maximum(_LAGUERRE_NODES / slope[:, None], -1))
    return _log_density(shape, x) + np.log(x / np.abs(slope) * (np.exp(curvature) * _LAGUERRE_WEIGHTS).sum(axis=1))


def _log1p_less(x: Array) -> Array:
    """log(1 + x) − x, without its cancellation near zero."""
    ratio = x / (2 + x)
    series = ratio * (2 * ratio**2 * np.polyval(1 / np.arange(21, 2, -2), ratio**2) - x)
    return np.where(np.abs(x) < 0.25, series, np.log1p(x) - x)
