"""The answer to a tail question."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from scipy import special

from semice.engine import digits
from semice.engine.plan import Plan
from semice.engine.sampling import Outcome
from semice.errors import real
from semice.files import PathLike

if TYPE_CHECKING:
    from semice.report.diagnostics import Diagnostics


@dataclass(frozen=True)
class Evidence:
    """What lies behind an estimate, for diagnostics and reports.

    Attributes:
        model: what was asked about.
        options: the keywords of `estimate`, other than method and seed, that decide the result.
        plan, outcome: the estimator and its samples; None for an exact or deterministic answer.
    """

    model: Any
    options: dict[str, Any] = field(default_factory=dict)
    plan: Plan | None = None
    outcome: Outcome | None = None


@dataclass(frozen=True, repr=False)
class Estimate:
    """P(sum > threshold), with its error.

    Attributes:
        log_probability: the natural logarithm; right where `probability` underflows.
        relative_error: one standard error, rounding included; for convolution an error estimate.
        warnings: empty where the result can be trusted.
        notes: explanations that are no cause for doubt, such as why an answer is exact.
        samples: how many were used.
        seconds: the time of the method itself, chains included.
        seed: the one given, or the one drawn in its place; None where nothing is random.
    """

    log_probability: float
    relative_error: float
    threshold: float
    method: str
    samples: int = 0
    seconds: float = 0.0
    seed: int | None = None
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _evidence: Evidence = field(default=Evidence(None), compare=False)

    @property
    def probability(self) -> float:
        return math.exp(self.log_probability)

    def confidence_interval(self, level: float = 0.95) -> tuple[float, float]:
        """The probabilities that the result does not rule out at this level."""
        low, high = self.log_confidence_interval(level)
        return math.exp(low), math.exp(high)

    def log_confidence_interval(self, level: float = 0.95) -> tuple[float, float]:
        """The logarithms of `confidence_interval`, for probabilities that underflow."""
        level = real("level", level, above=0, below=1)
        plan, outcome = self._evidence.plan, self._evidence.outcome
        if self.relative_error == math.inf:
            if not plan or self.log_probability > -math.inf:
                return -math.inf, 0.0
            hit = -math.expm1(math.log1p(-level) / self.samples)
            return -math.inf, min(plan.log_weight_bound + math.log(hit), 0.0)
        width = float(special.stdtrit(outcome.degrees if outcome else 1e9, (1 + level) / 2)) * self.relative_error
        low = self.log_probability + math.log1p(-width) if width < 1 else -math.inf
        return low, min(self.log_probability + math.log1p(width), 0.0)

    def to_dict(self) -> dict[str, Any]:
        """The result's figures and words as plain data."""
        names = "probability log_probability relative_error threshold method samples seconds seed warnings notes"
        return {name: getattr(self, name) for name in names.split()} | {
            "confidence_interval": list(self.confidence_interval()),
            "log_confidence_interval": list(self.log_confidence_interval()),
        }

    def chains(self) -> Any:
        """The Markov chains as the installed ArviZ's own data object."""
        from semice.report.chains import chain_data

        return chain_data(self)

    def save_chains(self, path: PathLike) -> None:
        """Write `chains()` to a NetCDF file."""
        from semice.report.chains import save_chains

        save_chains(self, path)

    def diagnostics(self) -> "Diagnostics":
        """Chain and weight statistics from ArviZ, and a verdict in plain words."""
        from semice.report.diagnostics import diagnose

        return diagnose(self)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page with the answer and the evidence for it."""
        from semice.report.page import write_report

        write_report(self, path)

    def __str__(self) -> str:
        return "\n".join([headline(self), *self.notes, *(f"Warning: {warning}" for warning in self.warnings)])

    def __repr__(self) -> str:
        return f"<Estimate {self}>"

    def _repr_html_(self) -> str:
        from semice.report.notebook import summary_html

        return summary_html(self)


def headline(result: Estimate) -> str:
    """The answer on one line."""
    event = f"P(S > {result.threshold:.15g})"
    low, high = interval_text(result)
    if result.relative_error == math.inf:
        return f"{event} < {high} at 95% confidence"
    value = digits.from_log(result.log_probability, result.relative_error)
    if result.relative_error == 0:
        return f"{event} = {value} exactly"
    interval = f", 95% interval {low} to {high}" if result.samples else ""
    return f"{event} = {value} (relative error {result.relative_error:.1e}{interval})"


def interval_text(result: Estimate) -> tuple[str, str]:
    """The ends of the 95% interval, in the digits that the error supports."""
    low, high = (digits.from_log(end, min(result.relative_error, 0.05)) for end in result.log_confidence_interval())
    return low, high


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a run. `result` is the estimate from the samples that were complete."""

    def __init__(self, result: Estimate) -> None:
        super().__init__(str(result))
        self.result = result
