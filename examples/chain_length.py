"""What the length of the Markov chains does to the error of an estimate, and to the coverage of its interval.

Prints a Markdown table and draws a figure. Every run has its own seed, chains and samples.
"""

import argparse
import itertools
import math
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import semice

# Two rows of the paper's first table, each the sum of ten Weibull jumps: a name, the shape and the threshold.
CASES = [("one big jump", 0.6, 200), ("many jumps", 0.9, 50)]
METHODS = {"paper": "#d9730d", "semiparametric": "#1f5fa8"}
RUNS = {10: 150, 100: 50, 1000: 16, 10_000: 5}  # for each number of sweeps; long chains are costly
SAMPLES = 2**16


@dataclass(frozen=True)
class Cell:
    """The runs of one case, method and chain length. Errors are relative to the exact value."""

    case: str
    method: str
    sweeps: int
    errors: np.ndarray
    stated: np.ndarray
    covered: int
    warned: int


def study(runs: dict[int, int], samples: int) -> list[Cell]:
    cells, seeds = [], itertools.count(1)
    for case, shape, threshold in CASES:
        model = semice.load({"jump": {"family": "weibull", "shape": shape}, "count": 10})
        exact = semice.estimate(model, threshold, method="convolution").probability
        for method, (sweeps, number) in itertools.product(METHODS, runs.items()):
            results = [
                semice.estimate(model, threshold, method=method, sweeps=sweeps, samples=samples, seed=seed)
                for seed in itertools.islice(seeds, number)
            ]
            errors = np.array([result.probability / exact - 1 for result in results])
            stated = np.array([result.relative_error for result in results])
            covered = sum(low <= exact <= high for low, high in (result.confidence_interval() for result in results))
            warned = sum(bool(result.warnings) for result in results)
            cells.append(Cell(case, method, sweeps, errors, stated, covered, warned))
    return cells


def root_mean_square(values: np.ndarray) -> float:
    return math.sqrt(np.mean(values**2))


def table(cells: list[Cell]) -> str:
    rows = ["case | method | sweeps | true error | stated error | bias, in stated errors | covered | warned"]
    rows.append(" | ".join(["---"] * 8))
    for cell in cells:
        stated = root_mean_square(cell.stated)
        rows.append(
            f"{cell.case} | `{cell.method}` | {cell.sweeps:,} | {root_mean_square(cell.errors):.1e} | {stated:.1e} | "
            f"{cell.errors.mean() / stated:+.2f} ± {stats.sem(cell.errors) / stated:.2f} | "
            f"{cell.covered} of {len(cell.errors)} | {cell.warned}"
        )
    return "\n".join(f"| {row} |" for row in rows)


def figure(cells: list[Cell]) -> Figure:
    drawing = Figure(figsize=(8, 5.4), layout="constrained")
    axes = drawing.subplots(2, len(CASES), sharex=True, sharey="row")
    for (case, shape, threshold), (above, below) in zip(CASES, axes.T, strict=True):
        for (method, colour), shift in zip(METHODS.items(), (0.94, 1.06), strict=True):
            own = [cell for cell in cells if (cell.case, cell.method) == (case, method)]
            sweeps = [cell.sweeps * shift for cell in own]
            above.loglog(sweeps, [root_mean_square(cell.errors) for cell in own], "o", color=colour, label=method)
            above.loglog(sweeps, [root_mean_square(cell.stated) for cell in own], color=colour)
            for place, cell in zip(sweeps, own, strict=True):
                test = stats.binomtest(cell.covered, len(cell.errors))
                below.plot([place, place], test.proportion_ci(), color=colour)
                below.plot(place, test.statistic, "o", color=colour)
        above.set_title(f"Weibull {shape} over {threshold}: {case}", fontsize="medium")
        below.axhline(0.95, color="grey", linestyle="--", linewidth=0.8)
        below.set_xlabel("sweeps")
    axes[0, 0].set_ylabel("relative error\n(dots true, lines stated)")
    axes[0, 0].legend(frameon=False)
    axes[1, 0].set_ylabel("coverage of the 95% interval\n(bars: its own 95% interval)")
    return drawing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few short runs, to try the script")
    parser.add_argument("--output", default="chain-length.png", help="where to save the figure")
    options = parser.parse_args()
    cells = study({10: 2, 30: 2}, 2**12) if options.quick else study(RUNS, SAMPLES)
    print(table(cells))
    figure(cells).savefig(options.output, dpi=110)


if __name__ == "__main__":
    main()
