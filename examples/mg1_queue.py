"""The waiting time of an M/G/1 queue, read as a ruin probability.

Jobs arrive as a Poisson process and keep one server busy for the share `LOAD` of the time. A job waits longer than t
exactly as often as an insurer with the reserve t and the loading 1/LOAD − 1 is ruined by claims like its service times.
"""

import math

import semice
from semice_plugins import Exponential, Lomax

LOAD = 0.8
SERVICES = (Exponential(), Lomax(shape=3, scale=2))  # both have the mean 1

print(f"{'wait':>6} {'M/M/1 formula':>14} {'exponential':>14} {'Lomax':>14}")
for wait in (10, 50, 250):
    results = [
        semice.ruin_probability(service, loading=1 / LOAD - 1, reserve=wait, relative_error=1e-3, seed=1)
        for service in SERVICES
    ]
    probabilities = [LOAD * math.exp(-(1 - LOAD) * wait), *(result.probability for result in results)]
    print(f"{wait:>6}", *(f"{each:>14.2e}" for each in probabilities), *(w for each in results for w in each.warnings))
