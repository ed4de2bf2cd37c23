"""Proposal laws for one coordinate, in hazard space, where the original law is a unit exponential.

`Marginal` is the tuned one: a broken line ψ maps a unit exponential E to the hazard h = ψ(E), and the
likelihood ratio is exp(E − h)·ψ′(E) exactly, whatever the line. Its corners are the floats with few
binary digits, so E's own bits name its cell and a draw is one look-up. A proposal close to the original law has
a ratio close to 1 without steps. `StepMarginal` is the paper's: the original density times a step function.
"""

import numpy as np

from semice.numerics.logs import Array, exponential_between, log_mass_between, log_sum

LAST_CORNER = 48.0  # beyond the exponential of any uniform
_FIRST_CORNER = 2.0**-16
_MOST_STEPS = 16_384
_CLIFF = 1.5


def log_cell_masses(nodes: Array, log_density: Array) -> Array:
    """The log integrals, between neighbouring nodes, of a density whose logarithm is a broken line."""
    rise = np.maximum(np.abs(np.diff(log_density)), 1e-300)
    return np.maximum(log_density[..., 1:], log_density[..., :-1]) + np.log(np.diff(nodes) * (-np.expm1(-rise) / rise))


def widened(log_density: Array) -> Array:
    """The log density, raised at each node that lies just below a cliff.

    A cliff may be anywhere between two nodes, and a line from the bottom would leave out the mass above it.
    """
    log_density = np.maximum(log_density, -1e300)
    raised = log_density.copy()
    for step in (1, -1):
        values, foot = log_density[..., ::step], raised[..., ::step][..., :-1]
        onward = np.maximum(np.diff(values[..., 1:], append=values[..., -1:]), 0)
        np.maximum(foot, values[..., 1:] - 2 * onward - _CLIFF, out=foot)
    return raised


def refine(nodes: Array, pieces: int) -> Array:
    """Cut every cell into equal pieces."""
    return np.unique(np.interp(np.arange((len(nodes) - 1) * pieces + 1) / pieces, np.arange(len(nodes)), nodes))


def short_floats(first: float, last: float, digits: int) -> Array:
    """The floats from `first` to `last` that have `digits` binary places."""
    start, stop = leading_bits(np.array([first, last]), digits)
    return (np.arange(start, stop + 1) << (52 - digits)).view(float)


def leading_bits(values: Array, digits: int) -> Array:
    """The sign, the exponent and `digits` binary places as an integer, which counts the short floats."""
    return (values.view(np.uint64) >> np.uint64(52 - digits)).view(np.int64)


class Lines:
    """The pieces of ψ between `corners`, for one row of `hazards` or several laid end to end."""

    def __init__(self, corners: Array, hazards: Array) -> None:
        self.slopes = np.maximum(np.diff(hazards) / np.diff(corners), 1e-30)
        self.intercepts = self.slopes * corners[:-1] - hazards[..., :-1]

    def along(self, cell: Array, log_uniforms: Array) -> tuple[Array, Array]:
        """The log tails −ψ(E) of the draws E = −`log_uniforms`, and the slopes ψ′(E)."""
        slopes = self.slopes.take(cell, mode="clip")
        log_tails = slopes * log_uniforms
        log_tails += self.intercepts.take(cell, mode="clip")
        return log_tails, slopes


class Marginal:
    """The law on hazards with this finite, unnormalised `log_density` at `nodes`, which start at 0.

    Beyond the last node it decays at `tail_rate`, or ends if that is infinite. `digits` sizes the table.
    """

    def __init__(self, nodes: Array, log_density: Array, tail_rate: float = 1.0, digits: int = 8) -> None:
        bounded = not np.isfinite(tail_rate)
        if bounded:
            closing = nodes[-1] - (nodes[-1] - nodes[-2]) * 0.7 ** np.arange(1, 64)
            finer = np.unique(np.concatenate([nodes, closing]))
            nodes, log_density = finer, np.interp(finer, nodes, log_density)
        masses = log_cell_masses(nodes, log_density)
        beyond = masses[-1] - 40 if bounded else log_density[-1] - np.log(tail_rate)
        tails = np.logaddexp.accumulate(np.append(masses, beyond)[::-1])[::-1]
        exponentials = tails[0] - tails
        self._digits, self._corners = digits, np.r_[0.0, short_floats(_FIRST_CORNER, LAST_CORNER, digits)]
        self._first = leading_bits(-self._corners[1:2], digits)[0] - 1
        self._hazards = np.asarray(np.interp(self._corners, exponentials, nodes))
        self._hazards += np.maximum(self._corners - exponentials[-1], 0) / tail_rate
        # Any cell may be flat in rounding, but the last must rise: it continues to infinity.
        self._hazards[0] = 0.0
        self._hazards[-1] = nodes[-1] if bounded else max(self._hazards[-1], self._hazards[-2] + 0.01)
        self._lines = Lines(self._corners, self._hazards)
        self._log_slopes = np.log(self._lines.slopes)

    def draw(self, log_uniforms: Array) -> tuple[Array, Array]:
        """The log tails of the draws, and their log likelihood ratios."""
        cell = leading_bits(log_uniforms, self._digits)
        cell -= self._first
        log_tails, _ = self._lines.along(cell, log_uniforms)
        log_ratios = self._log_slopes.take(cell, mode="clip")
        log_ratios += log_tails
        log_ratios -= log_uniforms
        return log_tails, log_ratios

    def locate(self, hazards: Array) -> tuple[Array, Array]:
        """The exponentials that map to `hazards`, and the log likelihood ratios there."""
        cell = np.clip(np.searchsorted(self._hazards, hazards) - 1, 0, len(self._log_slopes) - 1)
        exponentials = self._corners[cell] + (hazards - self._hazards[cell]) / self._lines.slopes[cell]
        return exponentials, self._log_slopes[cell] - hazards + exponentials


class StepMarginal:
    """The original law, reweighted by exp(`log_steps`) between neighbouring hazards in `edges`."""

    def __init__(self, edges: Array, log_steps: Array) -> None:
        masses = log_steps + log_mass_between(edges[:-1], edges[1:])
        total = log_sum(masses)
        self._edges, self._log_ratios = edges, total - log_steps
        self._cumulative = np.concatenate([[0.0], np.cumsum(np.exp(masses - total))])
        self._cumulative /= self._cumulative[-1]

    @classmethod
    def rao_blackwell(cls, low: Array, high: Array) -> "StepMarginal":
        """The equal mixture of the original law cut to each interval of hazards (low, high].

        Very many intervals are widened a little, to share their ends.
        """
        log_heights = -log_mass_between(low, high)
        low, high, log_heights = (array[np.isfinite(log_heights)] for array in (low, high, log_heights))
        edges = np.unique(np.concatenate([low, high]))
        if len(edges) > _MOST_STEPS:
            edges = edges[np.linspace(0, len(edges) - 1, _MOST_STEPS).astype(int)]
            low, high = edges[np.searchsorted(edges, low, side="right") - 1], edges[np.searchsorted(edges, high)]
            log_heights = -log_mass_between(low, high)
        # A running sum would have to subtract heights that differ by hundreds of orders of magnitude.
        # A binary tree over the cells only ever adds.
        cells = len(edges) - 1
        left, right = np.searchsorted(edges, low), np.searchsorted(edges, high)
        log_steps = np.full(cells, -np.inf)
        for level in range(cells.bit_length() + 1):
            nodes = np.full((cells >> level) + 2, -np.inf)
            from_left, from_right = (left < right) & (left % 2 == 1), (left < right) & (right % 2 == 1)
            np.logaddexp.at(nodes, left[from_left], log_heights[from_left])
            np.logaddexp.at(nodes, right[from_right] - 1, log_heights[from_right])
            log_steps = np.logaddexp(log_steps, nodes[np.arange(cells) >> level])
            left, right = (left + 1) // 2, right // 2
        return cls(edges, log_steps)

    def draw(self, log_uniforms: Array) -> tuple[Array, Array]:
        """The log tails of the draws, and their log likelihood ratios."""
        uniforms = np.minimum(np.exp(log_uniforms), 1 - 2.0**-53)
        cell = np.searchsorted(self._cumulative, uniforms, side="right") - 1
        within = (uniforms - self._cumulative[cell]) / (self._cumulative[cell + 1] - self._cumulative[cell])
        hazards = exponential_between(self._edges[cell], self._edges[cell + 1], np.minimum(within, 1 - 2.0**-53))
        return -hazards, self._log_ratios[cell]

    def locate(self, hazards: Array) -> tuple[None, Array]:
        """The log likelihood ratios at `hazards`, as the second of a pair; infinite in a hole."""
        cell = np.clip(np.searchsorted(self._edges, hazards) - 1, 0, len(self._log_ratios) - 1)
        return None, np.where((hazards < self._edges[0]) | (hazards > self._edges[-1]), np.inf, self._log_ratios[cell])
