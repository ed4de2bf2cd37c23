"""The answers that are amounts of money, time or power rather than probabilities."""

import math
from dataclasses import dataclass, field
from typing import Any

from scipy import special

from semice.engine import digits
from semice.engine.sampling import REPLICATES
from semice.errors import real
from semice.numerics.logs import Array


def half_width(level: float, simulated: bool) -> float:
    """Half of a confidence interval, in errors."""
    return float(
        special.stdtrit(REPLICATES - 1 if simulated else 1e9, (1 + real("level", level, above=0, below=1)) / 2)
    )


@dataclass(frozen=True, repr=False)
class Amount:
    """A quantile or an expected shortfall.

    Attributes:
        value: infinite where the shortfall is.
        error, relative_error: one standard error; for convolution an error estimate.
        measure: "quantile" or "expected shortfall".
        tail: one less the level.
        seed: the one given, or the one drawn in its place; None where nothing is random.
        warnings: empty where the result is finite and can be trusted.
    """

    value: float
    error: float
    relative_error: float
    measure: str
    tail: float
    method: str
    samples: int = 0
    seconds: float = 0.0
    seed: int | None = None
    warnings: list[str] = field(default_factory=list)

    def confidence_interval(self, level: float = 0.95) -> tuple[float, float]:
        """The values that the result does not rule out at this level."""
        width = half_width(level, self.samples > 0) * self.error
        return (self.value - width, self.value + width) if math.isfinite(self.value) else (self.value, self.value)

    def to_dict(self) -> dict[str, Any]:
        """The result's figures and words as plain data."""
        return vars(self) | {"confidence_interval": list(self.confidence_interval())}

    def __str__(self) -> str:
        return "\n".join([headline(self), *(f"Warning: {warning}" for warning in self.warnings)])

    def __repr__(self) -> str:
        return f"<Amount {self}>"


def headline(amount: Amount) -> str:
    """The answer on one line."""
    where = f"level {round(1 - amount.tail, 15):.12g}" if amount.tail >= 1e-6 else f"tail {amount.tail:.12g}"
    line = f"{amount.measure.capitalize()} at {where}: {digits.from_value(amount.value, amount.relative_error)}"
    if not (math.isfinite(amount.value) and amount.error):
        return line
    if amount.relative_error >= 1:
        return f"{line} (error {amount.error:.2g})" if amount.error < math.inf else f"{line} (error unknown)"
    low, high = (digits.from_value(end, amount.relative_error) for end in amount.confidence_interval())
    interval = f", 95% interval {low} to {high}" if amount.samples else ""
    return f"{line} (relative error {amount.relative_error:.1e}{interval})"


@dataclass(frozen=True, repr=False, eq=False)
class Allocation:
    """A shortfall, shared out among the jumps or lines of a model.

    Attributes:
        shares: each one's mean over the outcomes that make up the shortfall, in the model's order.
        errors: their standard errors, in the same unit.
        shortfall: their sum.
        quantile: where those outcomes begin.
    """

    shares: Array
    errors: Array
    shortfall: Amount
    quantile: Amount
    samples: int = 0
    seed: int | None = None
    warnings: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """The result's figures and words as plain data."""
        amounts = {"shortfall": self.shortfall.to_dict(), "quantile": self.quantile.to_dict()}
        return vars(self) | {"shares": self.shares.tolist(), "errors": self.errors.tolist(), **amounts}

    def __str__(self) -> str:
        warnings = (f"Warning: {warning}" for warning in self.warnings)
        return "\n".join([headline(self.quantile), headline(self.shortfall), *share_table(self), *warnings])

    def __repr__(self) -> str:
        return f"<Allocation {self}>"


def share_table(allocation: Allocation) -> list[str]:
    """The shares as lines of text; a run of equal ones takes one line."""
    runs: list[list[Any]] = []
    for place, pair in enumerate(zip(allocation.shares.tolist(), allocation.errors.tolist(), strict=True), 1):
        if runs and runs[-1][2] == pair:
            runs[-1][1] = place
        else:
            runs.append([place, place, pair])
    total, rows = allocation.shortfall.value, [["jump", "share", "error", "of the shortfall"]]
    for first, last, (share, error) in runs:
        part = f"{share / total:.1%}" if 0 < abs(total) < math.inf else ""
        name = str(first) if first == last else f"{first} to {last}, each"
        doubt = f"{error:.1e}" if math.isfinite(share) else ""
        rows.append([name, digits.from_value(share, error / abs(share or 1)), doubt, part])
    return aligned(rows)


def aligned(rows: list[list[str]]) -> list[str]:
    """Cells as lines of text, with each column flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]
