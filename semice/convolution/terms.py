"""A sum as an expression in generating functions: a product adds two laws, and a series mixes powers.

A power takes log₂ n products by squaring. A series of n terms takes 2√n, as a polynomial in z^√n whose
coefficients are polynomials in z (Paterson and Stockmeyer). Nothing is computed until a pass walks the terms.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from semice.numerics.logs import Array, log_sum

_MOST_TERMS = 160**2
_LOG_NEGLIGIBLE = -50.0


@dataclass(frozen=True)
class Law:
    """What convolution needs of a jump: its log tail on the whole line, and where that is not smooth."""

    log_tail: Callable[[Array], Array]
    support: tuple[float, float]
    atoms: Sequence[tuple[float, float]] = ()
    kinks: Sequence[float] = ()
    accuracy: float = 0.0


class Term:
    """A law that is bounded below by `origin`, and adds at most `size` jumps. This base class adds none."""

    parts: tuple["Term", ...] = ()
    origin = 0.0
    size = 0.0

    def __mul__(self, other: "Term") -> "Term":
        return other if self is NOTHING else self if other is NOTHING else Both(self, other)

    def __pow__(self, count: int) -> "Term":
        power = self if count else NOTHING
        for digit in f"{count:b}"[1:]:
            power *= power
            if digit == "1":
                power *= self
        return power

    def series(self, log_weights: ArrayLike, log_beyond: float = -math.inf) -> "Term":
        """The mixture of the powers 0, 1, …, with these weights. Later powers have the weight exp(`log_beyond`)."""
        weights = np.asarray(log_weights, dtype=float)
        likely = np.flatnonzero(weights > -np.inf)
        first = int(likely[0])
        if self.origin >= 0:
            # Fewer jumps are less likely to exceed anything, so the rarest low counts cannot matter.
            first = int(np.argmax(np.logaddexp.accumulate(weights) > log_sum(weights) + _LOG_NEGLIGIBLE))
        last = min(int(likely[-1]), first + _MOST_TERMS - 1)
        log_beyond = float(log_sum(np.append(weights[last + 1 :], log_beyond)))
        weights = weights[first : last + 1]
        block = len(weights) if len(weights) < 5 else math.isqrt(len(weights))
        powers = [NOTHING, self]
        while len(powers) <= block:
            powers.append(powers[len(powers) // 2] * powers[(len(powers) + 1) // 2])
        rest, log_rest = NOTHING, -math.inf
        for start in reversed(range(0, len(weights), block)):
            own = weights[start : start + block]
            rest, log_rest = _mixed([*powers[: len(own)], powers[block] * rest], np.append(own, log_rest))
        if log_beyond > -math.inf:
            rest, _ = _mixed([rest, AtLeast(self ** len(weights))], np.array([log_rest, log_beyond]))
        return self**first * rest

    def walk(self) -> list["Term"]:
        """Every term that this one needs, each once and after its parts."""
        order: dict[Term, None] = {}
        stack = [self]
        while stack:
            if waiting := [part for part in stack[-1].parts if part not in order]:
                stack += waiting
            else:
                order[stack.pop()] = None
        return list(order)


NOTHING = Term()


class Single(Term):
    """One jump."""

    def __init__(self, law: Law) -> None:
        self.law, self.origin, self.size = law, float(law.support[0]), 1.0


class Both(Term):
    """The sum of two independent parts."""

    def __init__(self, first: Term, second: Term) -> None:
        self.parts, self.origin = (first, second), first.origin + second.origin
        self.size = first.size + second.size


class Either(Term):
    """One of the parts, by weights that add up to 1."""

    def __init__(self, parts: Sequence[Term], log_weights: Array) -> None:
        self.parts, self.log_weights = tuple(parts), log_weights
        self.origin, self.size = min(part.origin for part in parts), max(part.size for part in parts)


class AtLeast(Term):
    """Counts too large to follow: one pass takes the part in their place and its rival takes infinity."""

    def __init__(self, part: Term) -> None:
        self.parts, self.origin, self.size = (part,), part.origin, part.size


def product(terms: Sequence[Term]) -> Term:
    """The sum of all, as a balanced tree."""
    return terms[0] if len(terms) == 1 else product(terms[: len(terms) // 2]) * product(terms[len(terms) // 2 :])


def _mixed(parts: Sequence[Term], log_weights: Array) -> tuple[Term, float]:
    log_total = float(log_sum(log_weights))
    chosen = np.flatnonzero(log_weights > -np.inf)
    if len(chosen) < 2:
        return parts[int(chosen[0])] if len(chosen) else NOTHING, log_total
    # Near the largest weight the differences are exact, where those from the total would be rounded.
    relative = log_weights[chosen] - log_weights.max()
    return Either([parts[index] for index in chosen.tolist()], relative - log_sum(relative)), log_total
