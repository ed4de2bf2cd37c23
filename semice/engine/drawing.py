"""Outcomes inside the event, weighted or resampled, for questions beyond its probability."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from semice.engine.plan import Plan
from semice.engine.protocol import Draws
from semice.engine.sampling import REPLICATES, Sampler, blocks
from semice.errors import InputError
from semice.numerics.logs import Array, log_sum

_BLOCK_JUMPS = 2**20


def weighted_draws(plan: Plan, seed: int, samples: int) -> Iterator[tuple[int, Draws]]:
    """Blocks of draws, each with its replicate. A replicate's weights add up to an estimate of the probability."""
    sampler = Sampler(plan, seed)
    sizes = sampler.sizes(samples).tolist()
    log_normalisers = np.zeros(REPLICATES)
    if any(part.normalises for part in plan.parts):
        sampler.extend(samples)
        log_normalisers = sampler.log_normalisers()
    for place, (part, size) in enumerate(zip(plan.parts, sizes, strict=True)):
        largest = 1 << min(13, max(4, int(math.log2(_BLOCK_JUMPS / part.proposal.cost))))
        for replicate in range(0 if part.normalises else REPLICATES):
            for points in blocks(part.proposal, plan.sobol, seed, (place, replicate), (0, size), largest):
                draws = part.proposal.draw(points)
                log_unit = math.log(size) + log_normalisers[replicate]
                yield replicate, replace(draws, log_weights=draws.log_weights - log_unit)


def resample(plan: Plan, size: int, samples: int, rng: np.random.Generator) -> Draws:
    """`size` equally weighted outcomes, chosen among `samples` weighted ones, one block in memory at a time."""
    chosen, log_total = None, -math.inf
    for _, draws in weighted_draws(plan, int(rng.integers(2**63)), samples) if plan.parts else ():
        log_block = float(log_sum(draws.log_weights))
        if log_block == -math.inf:
            continue
        log_total = float(np.logaddexp(log_total, log_block))
        slots = np.flatnonzero(rng.random(size) < math.exp(log_block - log_total))
        picks = rng.choice(len(draws.log_weights), len(slots), p=np.exp(draws.log_weights - log_block))
        old: dict[str, Any] = vars(chosen) if chosen else {}
        fields: dict[str, Any] = {
            name: _placed(old.get(name), size, slots, new, picks) for name, new in vars(draws).items()
        }
        chosen = Draws(**fields | {"log_weights": np.zeros(size)})
    if chosen is None:
        raise InputError("no outcome that exceeds the threshold was found")
    return chosen if chosen.counts is None else replace(chosen, jumps=chosen.jumps[: max(chosen.counts.max(), 1)])


def _placed(old: Array | None, size: int, slots: Array, new: Array | None, picks: Array) -> Array | None:
    if new is None:
        return None
    if old is None:
        old = np.zeros((*new.shape[:-1], size), dtype=new.dtype)
    if new.ndim == 1:
        old[slots] = new[picks]
        return old
    if len(new) > len(old):
        old = np.pad(old, ((0, len(new) - len(old)), (0, 0)))
    old[: len(new), slots], old[len(new) :, slots] = new[:, picks], 0
    return old
