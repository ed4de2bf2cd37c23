"""The cost of a quantile, in tail evaluations at that quantile.

    python benchmarks/quantile.py

Both use their default options and the same method, and load the model afresh, so that no table is reused.
Exits with 1 if a quantile costs more than five tail evaluations.
"""

import sys

from measure import seconds, table

import semice

MOST = 5


def poisson(mean, family, **parameters):
    return {"jump": {"family": family, **parameters}, "count": {"family": "poisson", "mean": mean}}


LINES = [poisson(5, "lognormal", sigma=1.5), poisson(20, "gamma", shape=2, scale=10)]
CASES = {
    "Poisson 100 of lognormals": (poisson(100, "lognormal", sigma=2), 1e-3),
    "Poisson 10 of gammas": (poisson(10, "gamma", shape=2), 1e-2),
    "Poisson 100, infinite mean": (poisson(100, "scipy.genpareto", c=1), 1e-3),
    "ten Weibull jumps": ({"jump": {"family": "weibull", "shape": 0.6}, "count": 10}, 1e-20),
    "two lines": ({"jumps": LINES}, 5e-3),
    "layer": (poisson(8, "lomax", shape=1.5, scale=10, deductible=5, limit=50), 5e-3),
    "lognormals, Gaussian copula": (
        {
            "jump": {"family": "lognormal", "sigma": 1},
            "count": 10,
            "copula": {"family": "gaussian", "correlation": 0.5},
        },
        1e-6,
    ),
    "Lomax jumps, survival Clayton": (
        {
            "jump": {"family": "lomax", "shape": 2.5},
            "count": 10,
            "copula": {"family": "clayton", "theta": 0.4, "survival": True},
        },
        1e-6,
    ),
    "two lines, Student copula": (
        {"jumps": LINES, "copula": {"family": "student", "correlation": 0.3, "df": 4}},
        5e-3,
    ),
}


def row(name, model, tail):
    found = semice.quantile(semice.load(model), tail=tail, seed=1)

    def evaluate():
        return semice.estimate(semice.load(model), found.value, method=found.method, seed=1)

    one_tail, quantile = seconds(evaluate), seconds(lambda: semice.quantile(semice.load(model), tail=tail, seed=1))
    return name, found.method, tail, one_tail, quantile, quantile / one_tail


def main():
    header = ["model", "method", "tail", "seconds for a tail", "for the quantile", "ratio"]
    rows = table(header, (row(name, *case) for name, case in CASES.items()))
    return int(any(ratio > MOST for *_, ratio in rows))


if __name__ == "__main__":
    sys.exit(main())
