"""Any continuous SciPy distribution as a jump. `scipy_tails` makes its far tails right."""

import inspect
import math
import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import stats

from semice import InputError, JumpModel
from semice.plugin import Array, real, unknown
from semice_plugins.scipy_tails import Formulas, Tails

# Where the density of the standard form (loc 0, scale 1) jumps or bends, from the shape parameters.
_KINKS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("dgamma", "dweibull", "gennorm", "laplace", "laplace_asymmetric", "skewcauchy"), lambda **_: [0]),
    "crystalball": lambda beta, m: [-beta],
    "irwinhall": lambda n: range(1, int(n)) if n < 12 else [],
    "loglaplace": lambda c: [1],
    "trapezoid": lambda c, d: [c, d],
    "triang": lambda c: [c],
}


class SciPy(JumpModel):
    """Any continuous scipy.stats distribution, with SciPy's own parameters."""

    def __init__(self, distribution: Any) -> None:
        if isinstance(distribution, stats.rv_continuous):
            if distribution.numargs:
                raise InputError(f"scipy.{distribution.name} needs its parameters: {distribution.shapes}")
            distribution = distribution()
        self.distribution = distribution
        self._classic = isinstance(getattr(distribution, "dist", None), stats.rv_continuous)
        if not (self._classic or _is_new_style(type(distribution))):
            raise InputError(
                f"a SciPy jump must be a continuous distribution of one variable, not {_name(distribution)}"
            )
        with np.errstate(all="ignore"):
            lower, upper = distribution.support()
        if np.ndim(lower) or np.ndim(upper):
            raise InputError(
                f"{_name(distribution)} must have single numbers as parameters; for unequal jumps give a list"
            )
        if not lower < upper:
            raise InputError(f"SciPy does not accept the parameters of {self}")
        self.support = (float(lower), float(upper))
        if self._classic:
            self._learn_shape()

    @classmethod
    def member(cls, name: str) -> Callable[..., "SciPy"]:
        """The constructor of the family scipy.`name`."""
        continuous = {key: each for key, each in vars(stats).items() if isinstance(each, stats.rv_continuous)}
        if name not in continuous:
            if not name:
                raise InputError("family must name one of SciPy's distributions, as in scipy.burr12")
            if isinstance(vars(stats).get(name), stats.rv_discrete):
                raise InputError(f"scipy.{name} is discrete, and a jump needs a continuous distribution")
            error = unknown("continuous SciPy distribution", name, continuous)
            if "did you mean" in str(error):
                raise error
            raise InputError(f"scipy.{name[:40]} is not one of the continuous distributions of scipy.stats")

        def construct(**keywords: Any) -> SciPy:
            for key, value in keywords.items():
                # A shape may be an open end, as in truncnorm.
                if key in ("loc", "scale") or value not in (math.inf, -math.inf):
                    keywords[key] = real(key, value, above=0 if key == "scale" else None)
            return cls(continuous[name](**keywords))

        construct.__signature__ = _signature(continuous[name])  # type: ignore[attr-defined]
        return construct

    @classmethod
    def adapt(cls, law: Any) -> JumpModel | None:
        """A jump for a frozen or new-style distribution; None for an object that is not SciPy's."""
        if isinstance(law, stats.Mixture):
            from semice_plugins.mixture import Mixture

            return Mixture(law.components, law.weights)
        return cls(law) if any(base.__module__.startswith("scipy.stats") for base in type(law).__mro__) else None

    @property
    def accuracy(self) -> float:  # type: ignore[override]
        return self._tails.accuracy

    def logsf(self, x: Array) -> Array:
        return self._tails.logsf(x)

    def logpdf(self, x: Array) -> Array:
        return self._tails.logpdf(x)

    def __str__(self) -> str:
        if not self._classic:
            return f"SciPy's {self.distribution}"
        settings = ", ".join(f"{key} {value:.10g}" for key, value in self._parameters().items())
        return f"{_name(self.distribution)} ({settings})"

    @cached_property
    def _tails(self) -> Tails:
        names = ("logpdf", "sf", "cdf", "ppf") if self._classic else ("logpdf", "ccdf", "cdf", "icdf")
        return Tails(
            Formulas(*(partial(_quietly, self.distribution, name) for name in names)), self.support, self.kinks
        )

    def _parameters(self) -> dict[str, float]:
        bound = _signature(self.distribution.dist).bind(*self.distribution.args, **self.distribution.kwds)
        bound.apply_defaults()
        return {key: float(value) for key, value in bound.arguments.items()}

    def _learn_shape(self) -> None:
        """Add what SciPy knows and does not tell: kinks, and a support that it reports too wide."""
        family, shapes = self.distribution.dist, self._parameters()
        loc, scale = shapes.pop("loc"), shapes.pop("scale")
        name = family.name if type(family) is type(vars(stats).get(family.name)) else None
        if name == "vonmises" and math.isinf(self.support[1]):
            raise InputError("scipy.vonmises lives on a circle; scipy.vonmises_line is the same law on an interval")
        if name == "pearson3" and abs(shapes["skew"]) >= 1.6e-5:  # below that, SciPy takes the normal law
            end = loc - 2 * scale / shapes["skew"]
            self.support = (end, math.inf) if shapes["skew"] > 0 else (-math.inf, end)
        kinks = _KINKS[name](**shapes) if name in _KINKS else getattr(family, "_hbins", ())
        points = sorted({float(loc + scale * kink) for kink in kinks})
        self.kinks = tuple(point for point in points if self.support[0] < point < self.support[1])


def _quietly(distribution: Any, method: str, points: Array) -> Array:
    """One of SciPy's methods, with NaN where it gives up; `Tails` judges the values, so its warnings add nothing."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            return np.array(getattr(distribution, method)(points), dtype=float)
        except (ArithmeticError, RuntimeError, ValueError):
            if points.size == 1:
                return np.full(points.shape, np.nan)
    halves = np.array_split(points.ravel(), 2)
    return np.concatenate([_quietly(distribution, method, half) for half in halves]).reshape(points.shape)


def _signature(family: Any) -> inspect.Signature:
    defaults = dict.fromkeys((family.shapes or "").replace(",", " ").split(), inspect.Parameter.empty)
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    settings = {**defaults, "loc": 0.0, "scale": 1.0}
    return inspect.Signature([inspect.Parameter(key, kind, default=value) for key, value in settings.items()])


def _is_new_style(kind: type) -> bool:
    # SciPy keeps the base classes private, so they are known by name.
    return any(base.__name__ == "ContinuousDistribution" for base in kind.__mro__)


def _name(distribution: Any) -> str:
    family: Any = getattr(distribution, "dist", distribution)
    return f"scipy.{family.name}" if isinstance(getattr(family, "name", None), str) else type(distribution).__name__
