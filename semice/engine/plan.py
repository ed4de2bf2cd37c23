"""From a target to a plan: what is known exactly, and a fitted proposal for each piece of the rest."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from semice.engine.chains import Chains, run_chains
from semice.engine.protocol import Proposal, Target

_MOST_SPLITS = 8  # for each of a target's own strata


@dataclass(frozen=True)
class Part:
    """A proposal, with the chains that it was fitted to, if any."""

    proposal: Proposal
    chains: Chains | None = None

    @property
    def normalises(self) -> bool:
        return self.chains is not None and self.chains.stratum.normalises


@dataclass(frozen=True)
class Plan:
    """An estimator, ready to sample: the dominant term plus the mean weight of every part.

    Attributes:
        parts: none where the answer is exact.
        sobol: whether samples are scrambled Sobol points, or independent.
        log_dominant, log_lower_bound, accuracy: as for a `Target`.
        log_weight_bound: a bound on every weight, which bounds the probability when no sample hits.
    """

    parts: Sequence[Part]
    sobol: bool = False
    log_dominant: float = -math.inf
    log_lower_bound: float = -math.inf
    accuracy: float = 0.0
    log_weight_bound: float = math.inf


def fit_plan(target: Target, rng: np.random.Generator, *, sobol: bool = True, sweeps: int | None = None) -> Plan:
    """Run chains in every stratum, split those that hold several regimes, and fit the proposals."""
    parts = []
    for first in target.strata(rng):
        waiting, splits = deque([first]), 0
        while waiting:
            stratum = waiting.popleft()
            run = run_chains(stratum, rng, sweeps)
            if run is None:
                continue
            chains, states = run
            pieces = stratum.split(states) if splits < _MOST_SPLITS else ()
            if pieces:
                waiting.extend(pieces)
                splits += 1
            else:
                parts.append(Part(stratum.fit(states, rng), chains))
    return Plan(parts, sobol, target.log_dominant, target.log_lower_bound, target.accuracy)
