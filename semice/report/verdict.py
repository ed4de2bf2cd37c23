"""From statistics to a verdict.

The estimate is a mean of weights, and chains only shape the proposal that the weights correct for. So
the textbook limits on R-hat and k-hat would condemn many right answers. The evidence is ranked instead:
the run's own warnings first, then convolution, which settles the matter where it applies, and only
then weights and chains, in regimes large enough to move the estimate by its error.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from scipy import special

from semice.engine import digits
from semice.engine.result import Estimate
from semice.estimators.convolution import cross_checked
from semice.report.chains import histories
from semice.report.regimes import Regime
from semice.report.shared import MOST_REGIMES, model_of, pieces, remembered
from semice.report.words import number, percent
from semice.targets.choice import check_laws

Status = Literal["sound", "doubtful", "unreliable"]

_HEAVY_TAIL = 0.7
_HEAVY_WEIGHT = 0.01
_SLOW, _APART = 1.01, 1.5
_ENOUGH_SWEEPS = 100
_FALSE_ALARMS = 1e-3
_MODEL_RISK = "The error leaves out any doubt about the model itself."


@dataclass(frozen=True)
class Check:
    """A simulation beside convolution.

    Attributes:
        distance: how many of their joint errors lie between the two; NaN for a run with no hit.
        limit: the distance that a right estimate passes once in a thousand runs.
        confirms: whether they agree, and convolution is precise enough for that to mean something.
    """

    convolution: Estimate
    warnings: list[str]
    distance: float
    limit: float
    confirms: bool


@remembered
def convolution_check(result: Estimate) -> Check | None:
    model, outcome = model_of(result), result._evidence.outcome
    if model is None or outcome is None:
        return None
    warned, second = cross_checked(result, model)
    if second is None:
        return None
    top = max(result.log_probability, second.log_probability)
    mine, theirs = math.exp(result.log_probability - top), math.exp(second.log_probability - top)
    error = math.hypot(mine * result.relative_error, theirs * second.relative_error)
    distance = abs(mine - theirs) / max(error, 1e-300) if result.relative_error < math.inf else math.nan
    limit = float(special.stdtrit(outcome.degrees, 1 - _FALSE_ALARMS / 2))
    confirms = distance <= limit and second.relative_error <= max(result.relative_error, 1e-6)
    return Check(second, list(warned.warnings), distance, limit, confirms)


def doubts(result: Estimate, regimes: Sequence[Regime]) -> list[str]:
    """Every reason not to take the result at its word."""
    check = convolution_check(result)
    found = list(check.warnings if check else result.warnings)
    if check and check.distance > check.limit and not _condemned(result, found):
        found.append(
            f"The estimate lies {check.distance:.1f} of its errors from what convolution gives, "
            "which chance explains in fewer than one run in a thousand."
        )
    if not (check and check.confirms):
        for index, regime in enumerate(regimes):
            where = f" in regime {index + 1}" * (len(regimes) > 1)
            if _has_heavy_weights(regime):
                found.append(
                    f"The weights{where} have a heavy tail (k-hat {regime.k_hat:.2f}), and one of them carries "
                    f"{percent(regime.heaviest)} of the estimate. The true error may be larger than the stated one."
                )
            if _stay_apart(result, index, regime):
                found.append(
                    f"The chains{where} do not mix (R-hat {number(regime.r_hat, '.2f')}), so the proposal that was "
                    "fitted to them may miss a part of the event."
                )
    return found


def status(result: Estimate, found: Sequence[str]) -> Status:
    return "unreliable" if _condemned(result, found) else "doubtful" if found else "sound"


def verdict(result: Estimate, state: Status) -> str:
    """The status as a sentence or two."""
    check = convolution_check(result)
    if result.relative_error == math.inf:
        return "This run gives no estimate, only an upper bound."
    if state == "unreliable":
        return "Do not rely on this result."
    if state == "doubtful":
        return "Use this result with care."
    if result.relative_error == 0:
        return "This result is exact."
    if not result.samples:
        return "This result can be trusted. It involves no sampling, and its error is a numerical one."
    if check and check.confirms:
        return "This result can be trusted. Convolution, an independent method, agrees with it."
    examined = "weights and chains" if histories(result) else "weights"
    return f"This result can be trusted as far as its {examined} can show. No independent method confirms it."


def advice(result: Estimate, state: Status) -> str:
    """What to do next."""
    check = convolution_check(result)
    if state == "sound":
        if not result.samples or (check and check.confirms):
            return f"Nothing more is needed. {_MODEL_RISK}"
        return f"For more assurance, repeat it with another seed and compare. {_MODEL_RISK}"
    if _has_faulty_law(result):
        return "Mend the law that the warning names, and run it again. Other methods rely on the same law."
    if result.method != "semiparametric":
        again = "run it again with the default method, 'semiparametric'."
    elif result.samples:
        again = f"run it again with another seed and {16 * result.samples:,} samples, and compare."
    else:
        return "Check the model and the threshold."
    if check and not check.convolution.warnings:
        value = digits.from_log(check.convolution.log_probability, max(check.convolution.relative_error, 1e-6))
        return f"Use the method 'convolution', which gives {value}, or {again}"
    return again.capitalize()


def remarks(result: Estimate, regimes: Sequence[Regime]) -> Iterator[str]:
    """Explanations of what may look like a fault and is none."""
    yield from result.notes
    plan = result._evidence.plan
    if plan is None:
        return
    if (share := dominant_share(result)) >= 0.001:
        yield f"Of the probability, {percent(share)} is known exactly; the chains and weights cover only the rest."
    if (count := sum(not part.normalises for part in plan.parts)) > 1:
        yield (
            f"The event is cut into {count} regimes on purpose, each with its own chains and proposal, and their "
            "probabilities are added. Chains are compared only within a regime: those of different regimes "
            "are meant to differ."
        )
    if len(plan.parts) > MOST_REGIMES:
        yield f"Only the {MOST_REGIMES} heaviest regimes are shown."
    if any(part.normalises for part in plan.parts):
        yield "The model's density is not normalised, so its integral is estimated too; the error includes that."
    check = convolution_check(result)
    confirmed = bool(check and check.confirms)
    slow = [r.r_hat for i, r in enumerate(regimes) if r.r_hat > _SLOW and (confirmed or not _stay_apart(result, i, r))]
    if slow:
        spread = (
            "These chains start spread over the ways in which the event happens, and seldom cross between them. "
            if max(slow) > 1.1 and _start_settled(result, 0)
            else ""
        )
        yield (
            f"R-hat reaches {number(max(slow), '.3f')} in {histories(result)['sum'].shape[1]:,} sweeps, above the "
            f"usual 1.01. {spread}That alone is no fault: the chains only shape the proposal, and the estimate and its "
            "error come from separate, weighted samples."
        )
    if heavy := [r for r in regimes if r.k_hat > _HEAVY_TAIL and not _has_heavy_weights(r)]:
        yield (
            f"The weights' k-hat reaches {max(r.k_hat for r in heavy):.2f}, above the usual 0.7, but no weight there "
            f"carries much of the estimate (the largest: {percent(max(r.heaviest for r in heavy))}). K-hat measures "
            "the shape of the weights' tail and not its size, so it is often high where they are nearly equal."
        )


def dominant_share(result: Estimate) -> float:
    """The part of the estimate that is known exactly."""
    plan = result._evidence.plan
    if plan is None or plan.log_dominant == -math.inf:
        return 0.0
    return math.exp(min(plan.log_dominant - result.log_probability, 0.0))


def _condemned(result: Estimate, warnings: Sequence[str]) -> bool:
    """Other warnings, such as a missed aim or an interrupted run, leave the error bar honest."""
    return result.relative_error == math.inf or any("Do not rely" in warning for warning in warnings)


def _has_faulty_law(result: Estimate) -> bool:
    model = model_of(result)
    if model is None or not result.warnings:
        return False
    return bool(check_laws(model, result.threshold, result.log_probability))


def _has_heavy_weights(regime: Regime) -> bool:
    return regime.k_hat > _HEAVY_TAIL and regime.heaviest > _HEAVY_WEIGHT


def _stay_apart(result: Estimate, index: int, regime: Regime) -> bool:
    if not (regime.r_hat > _APART and regime.share > result.relative_error):
        return False
    long_enough = histories(result)["sum"].shape[1] >= _ENOUGH_SWEEPS
    return regime.r_hat == math.inf or (long_enough and not _start_settled(result, index))


def _start_settled(result: Estimate, index: int) -> bool:
    chains = pieces(result)[index].part.chains
    return chains is not None and chains.stratum.starts_settled
