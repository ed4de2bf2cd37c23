"""Outcomes of a model, given that its total exceeds a threshold.

They are chosen among many more weighted draws, in proportion to the weights. So their law is the conditional
one up to an error that falls with the number of draws, and a few of them may be repeats.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from semice.engine.drawing import resample
from semice.engine.protocol import Draws
from semice.engine.sampling import generator
from semice.errors import InputError, real, whole
from semice.numerics.logs import Array
from semice.risk.measures import Inquiry
from semice.risk.options import Effort
from semice.risk.sample import Rung
from semice.targets.choice import check_laws

MAX_SCENARIOS = 1_000_000
_MOST_JUMPS = 50_000_000
_DRAWS_FOR_EACH, _FEWEST_DRAWS = 32, 2**14


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Equally likely outcomes inside the event.

    Attributes:
        jumps: shape (scenarios, jumps), in the model's order; a nested line is one column.
        counts: where the count is random, how many columns each scenario uses; the rest are zero.
        warnings: empty where the result can be trusted.
    """

    jumps: Array
    counts: Array | None
    threshold: float
    seed: int
    warnings: list[str] = field(default_factory=list)

    @property
    def totals(self) -> Array:
        return self.jumps.sum(axis=1)


def scenarios(model: Any, threshold: float, *, size: int = 1000, seed: int | None = None) -> Scenarios:
    """`size` draws of the jumps in `model`, given that their sum exceeds `threshold`."""
    threshold, size = real("threshold", threshold), whole("size", size, at_least=1, at_most=MAX_SCENARIOS)
    with Inquiry(model, None, Effort.checked(None, None), seed).running() as inquiry:
        lines, rng = inquiry.survey.lines, generator(inquiry.seed, 0)
        if threshold >= lines.support[1]:
            raise InputError(f"no outcome exceeds {threshold:.15g}: the sum is never above {lines.support[1]:.15g}")
        if size * lines.sizes.sum() > _MOST_JUMPS:
            raise InputError(f"{size:,} scenarios of this model would hold more than {_MOST_JUMPS:,} jumps")
        rung = inquiry.survey.at(threshold)
        draws = _drawn(rung, size, rng)
        warnings = rung.warnings + check_laws(inquiry.model, threshold, -rung.pilot.hazard)
        return Scenarios(lines.shuffled(draws, rng).T, draws.counts, threshold, inquiry.seed, warnings)


def _drawn(rung: Rung, size: int, rng: np.random.Generator) -> Draws:
    if rung.plan.log_dominant == -math.inf:
        return resample(rung.plan, size, max(_DRAWS_FOR_EACH * size, _FEWEST_DRAWS), rng)
    # Below a threshold of zero, a random count of zero is part of the event, and no draw covers it.
    draws = Draws(np.zeros(size), np.zeros((1, size)), np.zeros(size, dtype=int))
    if rung.plan.parts:
        draws = resample(rung.plan, size, max(_DRAWS_FOR_EACH * size, _FEWEST_DRAWS), rng)
    assert draws.counts is not None
    some = rng.random(size) >= math.exp(rung.plan.log_dominant + rung.pilot.hazard)
    return replace(draws, jumps=np.where(some, draws.jumps, 0.0), counts=np.where(some, draws.counts, 0))
