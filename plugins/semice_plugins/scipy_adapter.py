"""Any continuous SciPy distribution as a jump."""

from typing import Any

from scipy import stats

from semice import JumpModel
from semice.plugin import Array


class SciPy(JumpModel):
    """Any continuous scipy.stats distribution, with SciPy's own parameters."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        lower, upper = map(float, distribution.support())
        self.support = (lower, upper)

    @classmethod
    def member(cls, name: str) -> Any:
        return lambda **keywords: cls(getattr(stats, name)(**keywords))

    @classmethod
    def adapt(cls, law: Any) -> JumpModel | None:
        return cls(law) if hasattr(law, "dist") else None

    def logsf(self, x: Array) -> Array:
        return self.distribution.logsf(x)

    def logpdf(self, x: Array) -> Array:
        return self.distribution.logpdf(x)
