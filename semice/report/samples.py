"""A second look at a run's samples. The run kept only their sums, so some are drawn again."""

import numpy as np

from semice.engine.result import Estimate
from semice.engine.sampling import REPLICATES, Outcome, Sampler, blocks
from semice.numerics.logs import Array
from semice.report.shared import affordable, pieces, remembered

_JUMPS = 2**23
_MOST_WEIGHTS = 2**16
_FIRST_SAMPLES = 256


@remembered
def log_weights(result: Estimate) -> list[Array]:
    """For each regime, log weights from its proposal: as many as the run had, within a budget."""
    plan, regimes, found = result._evidence.plan, pieces(result), []
    for piece in regimes:
        assert plan is not None
        proposal = piece.part.proposal
        size = min(affordable(_JUMPS / len(regimes), proposal.cost, 256, _MOST_WEIGHTS), piece.tally.size)
        found.append(
            np.concatenate(
                [
                    proposal.weights(points).log
                    for replicate in range(REPLICATES)
                    for points in blocks(
                        proposal, plan.sobol, result.seed or 0, (piece.place, replicate), (0, -(-size // REPLICATES))
                    )
                ]
            )
        )
    return found


@remembered
def course(result: Estimate) -> list[Outcome]:
    """What the run's plan gives with ever twice the samples, within a budget, and last the result itself."""
    plan, final = result._evidence.plan, result._evidence.outcome
    if plan is None or final is None or final.log_probability == -np.inf:
        return []
    sampler, outcomes = Sampler(plan, result.seed or 0), {}
    size, most = _FIRST_SAMPLES, min(affordable(2 * _JUMPS, sampler.cost, _FIRST_SAMPLES, 2**20), result.samples // 2)
    while size <= most:
        sampler.extend(size)
        outcome = sampler.outcome()
        if outcome.log_probability > -np.inf:
            outcomes[outcome.samples] = outcome
        size *= 2
    return list((outcomes | {final.samples: final}).values())
