"""Every call to ArviZ, whose versions 0.23 and 1.x differ. It is imported on first use."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from semice.numerics.logs import Array

_FEWEST_HITS = 100
_EQUAL = 1e-9  # log weights that differ by less are equal but for rounding


@dataclass(frozen=True)
class ChainStatistics:
    """ArviZ's statistics of one quantity in one regime. Those of a constant quantity are NaN.

    Attributes:
        median, mcse: the median and its Monte Carlo error; a heavy-tailed sum may have no mean.
        r_hat: rank-normalised and split.
        ess_bulk, ess_tail: effective sample sizes; the tails are the outer 5%.
    """

    quantity: str
    median: float
    mcse: float = math.nan
    r_hat: float = math.nan
    ess_bulk: float = math.nan
    ess_tail: float = math.nan


def data_object(posterior: Any) -> Any:
    """An xarray dataset as the installed ArviZ's own container."""
    import xarray

    if _is_old():
        return _arviz().InferenceData(posterior=posterior)
    return xarray.DataTree.from_dict({"posterior": posterior})


def chain_statistics(quantity: str, values: Array) -> ChainStatistics:
    """The statistics of `values`, shape (chain, draw)."""
    import xarray

    values = np.nan_to_num(values, posinf=1e300, neginf=-1e300)
    median, extent = float(np.median(values)), float(np.ptp(values))
    if extent <= 1e-14 * abs(median):
        return ChainStatistics(quantity, median)
    # ArviZ takes a range below 1e-15 for constant. A power of two changes no digit.
    unit = 2.0 ** math.floor(math.log2(min(extent, 1.0)))
    arviz, data = _arviz(), xarray.Dataset({"x": (("chain", "draw"), values / unit)})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # chains that never move divide by zero
        found = (
            arviz.mcse(data, method="median"),
            arviz.rhat(data),
            arviz.ess(data, method="bulk"),
            arviz.ess(data, method="tail", prob=(0.05, 0.95)),
        )
    mcse, r_hat, bulk, tail = (float(each["x"]) for each in found)
    if not np.ptp(values, axis=1).any():
        r_hat = math.inf
    return ChainStatistics(quantity, median, mcse * unit, r_hat, bulk, tail)


def pareto_k(log_weights: Array) -> float:
    """The shape of the weights' upper tail; NaN where too few are positive, or the largest are equal."""
    positive = np.sort(log_weights[log_weights > -np.inf])
    if len(positive) < _FEWEST_HITS:
        return math.nan
    tail = positive[-int(min(3 * math.sqrt(len(positive)), len(positive) / 5)) :]
    # Ties with the tail's lower end, as from atoms or a stepped proposal, break the fit.
    if tail[len(tail) // 4] - tail[0] < _EQUAL and tail[-1] - tail[0] < 1:
        return math.nan
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if _is_old():
            shape = _arviz().psislw(positive)[1]
        else:
            from arviz_stats.base import array_stats

            shape = array_stats.psislw(-positive)[1]
    return float(shape) if np.isfinite(shape) else math.nan


def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        import arviz

    return arviz


def _is_old() -> bool:
    return str(_arviz().__version__).startswith("0.")
