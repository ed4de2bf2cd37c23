"""How many samples to draw. Budgets count jumps, not seconds, so that a seed always gives one result."""

import math

from semice.engine.sampling import REPLICATES, Sampler

DEFAULT_AIM = 1e-4
DEFAULT_BUDGET = 2**26
LONG_BUDGET = 2**32
MAX_SAMPLES = 2**35
_FIRST_SAMPLES = 2**15
_MARGIN = 1.25  # stopping as soon as a noisy error dips below the aim would favour errors that are too small


def spend(sampler: Sampler, samples: int | None, relative_error: float | None) -> list[str]:
    """Sample as the options ask; warn if an error that was asked for is not reached.

    With both options, `samples` is the budget.
    """
    if relative_error is None and samples is not None:
        sampler.extend(samples)
        return []
    aim = relative_error or DEFAULT_AIM
    short = _affordable(DEFAULT_BUDGET, sampler.cost)
    most = samples or (_affordable(LONG_BUDGET, sampler.cost) if relative_error else short)
    size = min(_FIRST_SAMPLES, most)
    while True:
        sampler.extend(size)
        outcome = sampler.outcome()
        excess = outcome.relative_error / aim
        # Even Sobol points gain no more than the sample size to the power 3/2.
        hopeless = outcome.rounding_error > aim or math.inf > excess > 4 * (most / size) ** 1.5
        if excess * _MARGIN <= 1 or size >= most or (hopeless and size >= short):
            break
        size = min(size * (2 if excess < 2 else 4 if excess < 8 else 8), most, short if size < short else most)
    if relative_error and excess > 1:
        reason = "rounding allows no less" if outcome.rounding_error > aim else "pass `samples` to set a larger budget"
        return [
            f"The relative error {outcome.relative_error:.1e} misses the {aim:.1e} that was asked for, "
            f"after {outcome.samples:,} samples; {reason}."
        ]
    return []


def _affordable(budget: int, cost: float) -> int:
    return max(16 * REPLICATES, 1 << max(0, round(math.log2(budget / cost))))
