"""Capital for operational risk: three invented lines of business, independent and under a Student copula.

Each line is a year's compound sum of losses, in millions. The copula ties the lines' yearly totals together.
"""

import semice
from semice_plugins import Gamma, Lognormal, Lomax, NegativeBinomial, Poisson, Student

LINES = {
    "fraud": semice.Sum(Lognormal(sigma=1.6, mu=-2), Poisson(mean=30)),
    "outages": semice.Sum(Gamma(shape=2, scale=1.5), NegativeBinomial(mean=6, size=3)),
    "lawsuits": semice.Sum(Lomax(shape=2.5, scale=8), Poisson(mean=1.5)),
}
lines = list(LINES.values())
models = {
    "Independent lines": semice.Sum(lines),
    "Student copula": semice.DependentSum(lines, copula=Student(correlation=0.4, df=4)),
}

for title, model in models.items():
    result = semice.allocate(model, level=0.999, relative_error=2e-3, seed=1)
    print(title, result.quantile, result.shortfall, *result.warnings, sep="\n")
    for name, share, error in zip(LINES, result.shares, result.errors, strict=True):
        print(f"  {name:<9} {share:6.1f} ± {error:.2f}")
