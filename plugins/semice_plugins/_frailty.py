"""The shared variables of copulas, as functions of a standard normal score, right at any depth."""

import numpy as np
from scipy import special

from semice.plugin import Array, Interpolant

_TINY = -650.0  # a log probability that SciPy's inverses can still take


def log_exponential(score: Array) -> Array:
    """The logarithm of the unit exponential that has this score."""
    with np.errstate(divide="ignore"):
        return np.where(score < -8, special.log_ndtr(score), np.log(-special.log_ndtr(-score)))


class LogGamma:
    """The logarithm of the gamma variable, of this shape and unit scale, that has a given score."""

    def __init__(self, shape: float) -> None:
        self._shape = shape
        self._table = Interpolant(self._exact, -64, 64, 1e-12)

    def __call__(self, score: Array) -> Array:
        return self._table(score)

    def _exact(self, score: Array) -> Array:
        shape, upper = self._shape, score > 0
        log_p = special.log_ndtr(-np.abs(score))
        p = np.exp(np.maximum(log_p, _TINY))
        with np.errstate(divide="ignore"):
            logs = np.log(np.where(upper, special.gammainccinv(shape, p), special.gammaincinv(shape, p)))
        # Near zero the cdf is x^shape / Γ(shape + 1).
        small = (special.log_ndtr(score) + special.gammaln(shape + 1)) / shape
        logs = np.where(small < -40, small, logs)
        deep = (log_p < _TINY) & (small >= -40)
        if deep.any():
            logs[deep] = self._newton(logs[deep], log_p[deep], upper[deep])
        return logs

    def _newton(self, logs: Array, log_p: Array, upper: Array) -> Array:
        """Either tail is x·density times a confluent hypergeometric function, and is concave in log x."""
        shape = self._shape
        for _ in range(60):
            x = np.exp(logs)
            ratio = np.empty_like(x)
            ratio[upper] = special.hyperu(1, shape + 1, x[upper])
            ratio[~upper] = special.hyp1f1(1, shape + 1, x[~upper]) / shape
            step = (shape * logs - x - special.gammaln(shape) + np.log(ratio) - log_p) * np.where(upper, ratio, -ratio)
            logs = logs + np.minimum(step, 2.0)
        return logs
