"""Outage by interference under correlated lognormal shadowing.

Six interferers stand on a ring around a receiver. Each arrives with a median power of 0 dB and a deviation of 6 dB,
and neighbours share more of their obstacles than those that stand opposite. The link fails when their powers add up
to more than its margin.
"""

import math

import semice
from semice_plugins import Gaussian, Lognormal

INTERFERERS = 6
power = Lognormal(sigma=6 * math.log(10) / 10)
apart = [[min(abs(i - j), INTERFERERS - abs(i - j)) for j in range(INTERFERERS)] for i in range(INTERFERERS)]
ring = Gaussian(correlation=[[0.8**steps for steps in row] for row in apart])
models = (semice.Sum(power, INTERFERERS), semice.DependentSum(power, INTERFERERS, copula=ring))

print(f"{'margin':>8} {'independent':>12} {'correlated':>12} {'error':>8}")
for margin in (20, 30, 40):
    alone, together = (semice.estimate(model, 10 ** (margin / 10), relative_error=3e-3, seed=1) for model in models)
    print(
        f"{margin:>5} dB {alone.probability:>12.2e} {together.probability:>12.2e} {together.relative_error:>8.2%}",
        *alone.warnings,
        *together.warnings,
    )
