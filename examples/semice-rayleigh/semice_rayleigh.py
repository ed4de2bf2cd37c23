"""Rayleigh jumps: a complete semice plugin."""

import numpy as np

from semice import JumpModel
from semice.plugin import Array, real


class Rayleigh(JumpModel):
    """Tail exp(-x^2 / (2 scale^2))."""

    def __init__(self, scale: float = 1.0) -> None:
        self.scale = real("scale", scale, above=0)

    def logsf(self, x: Array) -> Array:
        return -0.5 * (x / self.scale) ** 2

    def logpdf(self, x: Array) -> Array:
        return np.log(x / self.scale**2) + self.logsf(x)
