"""The deterministic method, and the check of a simulation against it."""

import math
from dataclasses import replace

from semice.engine.checks import check_agreement
from semice.engine.result import Estimate
from semice.errors import InputError
from semice.models.sums import Sum
from semice.targets.choice import Model

_DOUBTFUL = 1e-3


def convolve(model: Model, threshold: float) -> Estimate:
    if not isinstance(model, Sum):
        raise InputError(
            "the method 'convolution' needs independent jumps; the method 'semiparametric' takes this model"
        )
    tail = model.tail(threshold)
    warnings = []
    if not tail.relative_error <= _DOUBTFUL:
        warnings.append(
            f"Convolution reached a relative error of only {tail.relative_error:.1e}; try the method 'semiparametric'."
        )
    return Estimate(min(tail.log_probability, 0.0), tail.relative_error, threshold, "convolution", warnings=warnings)


def cross_checked(result: Estimate, model: Model) -> tuple[Estimate, Estimate | None]:
    """A simulated `result`, with a warning if convolution disagrees, and the convolution where there is one."""
    if not (result.samples and isinstance(model, Sum) and model.convolvable):
        return result, None
    try:
        second = convolve(model, result.threshold)
    except InputError:  # beyond convolution's own limits, which are no fault of the estimate
        return result, None
    if second.relative_error == math.inf:
        return result, None
    found = check_agreement(
        result.log_probability,
        result.relative_error,
        second.log_probability,
        second.relative_error,
        "convolution gives",
    )
    return replace(result, warnings=list(dict.fromkeys(result.warnings + found))), second
