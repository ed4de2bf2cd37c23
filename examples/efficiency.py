"""The relative second moment E Z²/ℓ² of the paper's ideal estimator as the threshold γ grows, beside Asmussen-Kroese.

A sample variance misses the rare large weights that decide efficiency, so the moments are computed. With T the
tail of the other d − 1 jumps, E Z² = ℓ^d ∫[S > γ] ∏ f(xᵢ)/T(γ − xᵢ) dx: but for a constant, that is the tail of
a sum of jumps with a density proportional to f(x)/T(γ − x), which convolution gives. Runs of both methods are
shown beside the computed values.
"""

import argparse
import math

import numpy as np
from matplotlib.figure import Figure
from scipy.special import logsumexp

import semice
from semice.plugin import log_tail
from semice_plugins import Gamma, Pareto, Weibull

LAWS = {
    "Weibull 0.5": Weibull(0.5),
    "Weibull 0.8": Weibull(0.8),
    "Pareto 2": Pareto(2),
    "gamma 2": Gamma(2),
    "Weibull 2": Weibull(2),
}
COLUMNS = ("γ", "ideal", "M > γ", "M ≤ γ", "ideal, sampled", "Asmussen-Kroese", "Asmussen-Kroese, sampled")
STYLES = ("", "C0-", "C0:", "C0--", "C0o", "C1-", "C1x")


def gauss(low, high, points):
    """Gauss's nodes in each interval of hazards, and their log weights under the unit exponential law."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    hazards = low + (high - low) * (1 + nodes[:, None]) / 2
    with np.errstate(divide="ignore"):
        return hazards, np.log(weights[:, None] * (high - low) / 2) - hazards


def hazard_edges(end, width):
    """Cells from 0 to `end` that shrink towards both."""
    near = 0.5 ** np.arange(1, 36)
    return np.unique(np.concatenate([np.linspace(0, end, 2 + int(end / width)), near, end - near]).clip(0))


class Reweighted(semice.JumpModel):
    """The law up to γ with the density f(x)/T(γ − x), divided by exp(`log_mass`)."""

    accuracy = 1e-8

    def __init__(self, law, others, threshold):
        self._law, self._others, self.support = law, others, (law.support[0], threshold)
        bend, end = -log_tail(law, [threshold - others.support[0], threshold])
        self._edges = np.union1d(hazard_edges(bend, 0.5), [end])
        cells = self._log_integrals(self._edges[:-1], self._edges[1:])
        self._log_beyond = np.append(np.logaddexp.accumulate(cells[::-1])[::-1], -np.inf)
        self.log_mass = self._log_beyond[0]

    def _log_weight(self, x):
        return -log_tail(self._others, self.support[1] - x)

    def _log_integrals(self, low, high):
        hazards, log_weights = gauss(low, high, 10)
        return logsumexp(log_weights + self._log_weight(self._law.inverse_logsf(-hazards)), axis=0)

    def logsf(self, x):
        hazards = np.minimum(-self._law.logsf(x), self._edges[-1])
        above = np.searchsorted(self._edges, hazards)
        return np.logaddexp(self._log_integrals(hazards, self._edges[above]), self._log_beyond[above]) - self.log_mass

    def logpdf(self, x):
        return self._law.logpdf(x) + self._log_weight(x) - self.log_mass


def ideal_moments(law, count, threshold, log_probability):
    """The parts of E Z²/ℓ² where the largest jump M exceeds γ, and where it does not."""
    below = Reweighted(law, semice.Sum(law, count - 1), threshold)
    log_scale = (count - 2) * log_probability + count * below.log_mass
    log_odds = log_tail(law, threshold) - below.log_mass  # T is 1 beyond γ
    log_any_beyond = logsumexp([math.log(math.comb(count, k)) + k * log_odds for k in range(1, count + 1)])
    log_sum_beyond = semice.estimate(semice.Sum(below, count), threshold, method="convolution").log_probability
    return math.exp(log_scale + log_any_beyond), math.exp(log_scale + log_sum_beyond)


def asmussen_kroese_moment(law, count, threshold, log_probability):
    """d²·E F̄(max(γ − S, M))²/ℓ² over the other jumps, by quadrature where there are one or two."""
    if count > 3:
        return math.nan
    edges = np.linspace(0, math.sqrt(10 - log_tail(law, threshold)), 400) ** 2
    hazards, log_weights = (array.ravel() for array in gauss(edges[:-1], edges[1:], 3))
    total = largest = jumps = law.inverse_logsf(-hazards)
    if count == 3:
        total, largest = np.add.outer(jumps, jumps), np.maximum.outer(jumps, jumps)
        log_weights = np.add.outer(log_weights, log_weights)
    log_squares = 2 * (log_tail(law, np.maximum(threshold - total, largest)) - log_probability)
    return count**2 * math.exp(logsumexp(log_weights + log_squares))


def sampled_moment(model, threshold, method, samples):
    """What one run suggests, unless it warns."""
    result = semice.estimate(model, threshold, method=method, samples=samples, seed=1)
    return math.nan if result.warnings else 1 + result.samples * result.relative_error**2


def study(law, count, digits, samples):
    """One row of `COLUMNS` for each probability 10^−`digits`."""
    model = semice.Sum(law, count)
    for log_probability in -math.log(10) * np.array(digits):
        threshold = float(model.inverse_logsf(np.array([log_probability]))[0])
        above, below = ideal_moments(law, count, threshold, log_probability)
        rival = asmussen_kroese_moment(law, count, threshold, log_probability)
        runs = [sampled_moment(model, threshold, method, samples) for method in ("ideal", "asmussen-kroese")]
        yield threshold, above + below, above, below, runs[0], rival, runs[1]


def draw(results, counts, digits, path):
    figure = Figure(figsize=(13, 1 + 2.5 * len(counts)), layout="constrained")
    grid = figure.subplots(len(counts), len(LAWS), sharex=True, sharey=True, squeeze=False)
    for axes, ((count, name), rows) in zip(grid.flat, results.items(), strict=True):
        for values, label, style in list(zip(np.array(rows).T, COLUMNS, STYLES, strict=True))[1:]:
            axes.plot(digits, values, style, label=label, markersize=4)
        axes.set(title=f"{count} jumps, {name}", xscale="log", yscale="log", ylim=(0.1, 1e3))
        axes.set_xticks(digits, [str(each) for each in digits])
        axes.minorticks_off()
    figure.supxlabel("−log₁₀ ℓ")
    figure.supylabel("E Z² / ℓ²")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="two jumps, and one threshold for each law")
    parser.add_argument("--figure", help="where to save the figure")
    arguments = parser.parse_args()
    counts, digits, samples = ((2,), (8,), 2**13) if arguments.quick else ((2, 3, 10), (2, 4, 8, 16, 32, 64), 2**18)
    print(f"| jumps | law | ℓ | {' | '.join(COLUMNS)} |\n|{'---|' * (3 + len(COLUMNS))}")
    results = {}
    for count in counts:
        for name, law in LAWS.items():
            results[count, name] = rows = list(study(law, count, digits, samples))
            for each, row in zip(digits, rows, strict=True):
                cells = ("" if math.isnan(value) else f"{value:.3g}" for value in row)
                print(f"| {count} | {name} | 1e-{each} | {' | '.join(cells)} |", flush=True)
    if arguments.figure:
        draw(results, counts, digits, arguments.figure)


if __name__ == "__main__":
    main()
