"""Independent sums, which are themselves laws of a jump."""

import math
from collections.abc import Sequence
from typing import Any

from semice.errors import InputError, real, whole
from semice.models.counts import MAX_COUNT, CountModel
from semice.models.jump import JumpModel
from semice.models.registry import as_jump
from semice.numerics.logs import Array

MAX_JUMPS = 1_000


class Sum(JumpModel):
    """The sum of `count` independent copies of one law, or of one jump from each law in a list.

    `count` is a whole number or a `CountModel`. A law is a `JumpModel` or a SciPy distribution.

    Attributes:
        jumps: the laws, one where the jumps are identical.
        count: the number of copies of each.
    """

    def __init__(self, jumps: Any, count: int | CountModel | None = None) -> None:
        self.count: int | CountModel
        if isinstance(jumps, Sequence) and not isinstance(jumps, str):
            if count is not None:
                raise InputError("a list of jumps takes no count; give one jump with a count, or the list alone")
            whole("the number of jumps in a list", len(jumps), at_least=1, at_most=MAX_JUMPS)
            self.jumps, self.count = tuple(as_jump(jump) for jump in jumps), 1
        elif isinstance(count, CountModel):
            real("the mean count", count.mean, at_least=0, at_most=MAX_COUNT)
            self.jumps, self.count = (as_jump(jumps),), count
        else:
            self.jumps, self.count = (as_jump(jumps),), whole("count", count, at_least=1, at_most=MAX_COUNT)
        counts = self.count.support if isinstance(self.count, CountModel) else (self.count, self.count)
        lower, upper = (math.fsum(jump.support[end] for jump in self.jumps) for end in (0, 1))
        self.support = (
            min(n * lower if n and lower else 0.0 for n in counts),
            max(n * upper if n and upper else 0.0 for n in counts),
        )

    def logsf(self, x: Array) -> Array:
        raise NotImplementedError

    def logpdf(self, x: Array) -> Array:
        raise NotImplementedError
