"""Write simulated-claims.csv: ten years of invented losses. No real claim is in it.

The yearly count is negative binomial with mean 80 and size 20. One loss in ten is 50,000 plus a
generalised Pareto excess with shape 0.4 and scale 40,000; the others are lognormal, cut at 50,000.
"""

import csv
from pathlib import Path

import numpy as np

MEAN_COUNT, SIZE = 80, 20
MU, SIGMA = 9.2, 0.9
SPLICE_POINT, TAIL_PROBABILITY, TAIL_SHAPE, TAIL_SCALE = 50_000, 0.1, 0.4, 40_000


def draw_loss(rng: np.random.Generator) -> float:
    if rng.random() < TAIL_PROBABILITY:
        return SPLICE_POINT + TAIL_SCALE / TAIL_SHAPE * rng.pareto(1 / TAIL_SHAPE)
    while (loss := rng.lognormal(MU, SIGMA)) > SPLICE_POINT:
        pass
    return loss


def main() -> None:
    rng = np.random.default_rng(2015)
    days = []
    for year in range(2015, 2025):
        calendar = np.arange(f"{year}-01-01", f"{year + 1}-01-01", dtype="datetime64[D]")
        days += sorted(rng.choice(calendar, rng.negative_binomial(SIZE, SIZE / (SIZE + MEAN_COUNT))))
    with Path(__file__).with_name("simulated-claims.csv").open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["claim", "date", "loss"])
        writer.writerows([f"simulated-{n:04}", day, f"{draw_loss(rng):.2f}"] for n, day in enumerate(days, 1))


if __name__ == "__main__":
    main()
