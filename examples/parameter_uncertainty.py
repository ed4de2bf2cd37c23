"""What parameter uncertainty does to a far tail. Needs the extra `pymc`.

Thirty claims have been seen, and ten more will come. With the claims' rate fixed at its estimate, the total has
an exponential tail. With the rate uncertain, it has a power tail, and the two answers part as the threshold rises.
"""

import numpy as np
import pymc as pm

import semice

past = np.random.default_rng(1).exponential(1.0, size=30)

with pm.Model() as model:
    rate = pm.Gamma("rate", alpha=2, beta=1)
    pm.Exponential("past", rate, observed=past)
    pm.Exponential("claims", rate, shape=10)

uncertain = semice.from_pymc(model, "claims")
fixed = semice.load({"jump": {"family": "exponential", "scale": past.mean()}, "count": 10})

print(f"{'total':>6} {'rate fixed':>12} {'rate uncertain':>16} {'error':>7} {'ratio':>10}")
for threshold in (15, 30, 60, 120):
    plain = semice.estimate(fixed, threshold, method="convolution")
    result = semice.estimate(uncertain, threshold, relative_error=0.005, seed=1)
    print(
        f"{threshold:>6} {plain.probability:>12.2e} {result.probability:>16.2e} {result.relative_error:>7.2%} "
        f"{result.probability / plain.probability:>10.3g}",
        *result.warnings,
    )
