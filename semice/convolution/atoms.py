"""The atoms of a sum, which need no quadrature: their points add and their masses multiply."""

import math

import numpy as np

from semice.convolution.table import distinct
from semice.convolution.terms import AtLeast, Both, Either, Single, Term
from semice.numerics.logs import Array

_MOST_ATOMS = 512
_LOG_FAINTEST = -50.0  # beside the heaviest atom but the first


def atoms(root: Term) -> tuple[tuple[float, float], ...]:
    """The points and masses of the heaviest atoms, in order."""
    found: dict[Term, tuple[Array, Array]] = {}
    for term in root.walk():
        parts = [found[part] for part in term.parts]
        if isinstance(term, Single):
            points, masses = np.array(term.law.atoms, dtype=float).reshape(-1, 2).T
        elif isinstance(term, Both):
            points, masses = np.add.outer(parts[0][0], parts[1][0]).ravel(), np.outer(parts[0][1], parts[1][1]).ravel()
        elif isinstance(term, Either):
            points = np.concatenate([part[0] for part in parts])
            masses = np.concatenate(
                [part[1] * math.exp(log) for part, log in zip(parts, term.log_weights, strict=True)]
            )
        elif isinstance(term, AtLeast):
            points = masses = np.empty(0)
        else:
            points, masses = np.zeros(1), np.ones(1)
        found[term] = _merged(points[masses > 0], masses[masses > 0], abs(term.origin))
    points, masses = found[root]
    return tuple(zip(points.tolist(), np.minimum(masses, 1.0).tolist(), strict=True))


def _merged(points: Array, masses: Array, offset: float) -> tuple[Array, Array]:
    if len(points) < 2:
        return points, masses
    order = np.argsort(points, kind="stable")
    firsts = distinct(points[order], offset)
    points, masses = points[order][firsts], np.add.reduceat(masses[order], firsts)
    kept = np.argsort(-masses, kind="stable")[:_MOST_ATOMS]
    kept = kept[masses[kept] > masses[1:].max(initial=0.0) * math.exp(_LOG_FAINTEST)]
    kept = np.union1d(kept, [0, len(points) - 1])
    return points[kept], masses[kept]
