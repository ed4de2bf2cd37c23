"""The options that quantiles, shortfalls, allocations and curves share."""

import math
import numbers
from dataclasses import dataclass
from decimal import Decimal

from semice.errors import InputError, real, unknown, whole
from semice.models.sums import Sum
from semice.targets.choice import Model

METHODS = ("convolution", "semiparametric")
MAX_SAMPLES = 2**23  # draws are kept and sorted, so memory sets the limit
_MOST_NUMBERS = 2**25
_FIRST_SAMPLES, _FEWEST_SAMPLES = 2**15, 2**10
_BUDGET = 2**27  # in jumps drawn, so that a seed always gives one result
_MARGIN = 1.25  # stopping as soon as a noisy error dips below the aim would favour errors that are too small


def checked_tail(level: object, tail: object) -> float:
    """The probability above the quantile."""
    if (level is None) == (tail is None):
        both = "" if level is None else ", not both"
        raise InputError(f"give either a level, such as 0.999, or a tail, such as 0.001{both}")
    name, given = ("tail", tail) if level is None else ("level", level)
    if isinstance(given, numbers.Real) and 1 < float(given) < 100:
        meant = Decimal(repr(float(given))) / 100
        raise InputError(f"{name} must be below 1, not {float(given):.15g}; did you mean {meant.normalize()}?")
    value = real(name, given, above=0, below=1)
    if level is None:
        return value
    # In floats 1 − 0.999 is not 0.001, and at an atom the difference shows.
    return float(1 - Decimal(repr(real("level", value, at_least=1e-15))))


def checked_method(method: object, model: Model) -> str:
    """Convolution where it applies, unless `method` says otherwise."""
    convolvable = isinstance(model, Sum) and model.convolvable
    if method is None:
        return "convolution" if convolvable else "semiparametric"
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if method == "convolution" and not convolvable:
        raise InputError(
            "the method 'convolution' needs independent jumps that are bounded below; "
            "the method 'semiparametric' takes this model"
        )
    return str(method)


@dataclass(frozen=True)
class Effort:
    """How much to sample: as for `estimate`, with `aim` the error to reach where neither option is given."""

    samples: int | None
    relative_error: float | None
    aim: float

    @classmethod
    def checked(cls, samples: object, relative_error: object, aim: float = 1e-4) -> "Effort":
        return cls(
            None if samples is None else whole("samples", samples, at_least=1, at_most=MAX_SAMPLES),
            None if relative_error is None else real("relative_error", relative_error, above=0, below=1),
            aim,
        )

    def sizes(self, cost: float, rungs: int, classes: int) -> tuple[int, int]:
        """The first and the greatest sample size of each rung, where one sample from every rung costs `cost`."""
        rungs = max(rungs, 1)
        room = _power_of_two(min(MAX_SAMPLES, _MOST_NUMBERS / (classes + 1)) / rungs)
        if self.samples:
            most = min(_power_of_two(2 * math.ceil(self.samples / rungs) - 1), room)
        elif self.relative_error:
            most = min(_power_of_two(32 * _BUDGET / max(cost, 1)), room)
        else:
            most = min(max(_power_of_two(_BUDGET / max(cost, 1)), 8 * _FEWEST_SAMPLES), _power_of_two(room / 8))
        return most if self.samples and not self.relative_error else min(_FIRST_SAMPLES, most), most

    def next_size(self, size: int, most: int, error: float) -> int | None:
        excess = _MARGIN * error / (self.relative_error or self.aim)
        if excess <= 1 or size >= most:
            return None
        return min(_power_of_two(2 * size * min(excess, 16) ** 1.5), most)

    def missed(self, error: float, samples: int = 0) -> list[str]:
        if not self.relative_error or error <= self.relative_error:
            return []
        after = f", after {samples:,} samples" if samples else ""
        return [f"The relative error {error:.1e} misses the {self.relative_error:.1e} that was asked for{after}."]


def _power_of_two(at_most: float) -> int:
    return max(1 << int(math.log2(max(at_most, 1))), _FEWEST_SAMPLES)
