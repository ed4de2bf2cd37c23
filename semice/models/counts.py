"""The law of a random number of jumps."""

import math
from abc import ABC, abstractmethod

from semice.numerics.logs import Array

MAX_COUNT = 1_000_000


class CountModel(ABC):
    """The law of a count N. Subclass it with `logpmf`, and set `mean`.

    Attributes:
        mean: the expected count.
        support: the least and the greatest count.
    """

    mean: float
    support: tuple[int, float] = (0, math.inf)

    @abstractmethod
    def logpmf(self, count: Array) -> Array:
        """log P(N = count), for an array of whole numbers inside the support."""
