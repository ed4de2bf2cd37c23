"""Crude Monte Carlo for a PyMC model without data: its own draws, many at a time."""

import math
import threading
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph import ancestors, clone_replace, vectorize_graph
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType

from semice.engine.points import Points
from semice.engine.protocol import Proposal, Weights
from semice.numerics.logs import Array
from semice.targets.pymc import graph
from semice.targets.pymc.lowering import PLAIN

_BATCH = 1024
_LOCK = threading.Lock()  # PyTensor's functions keep their arguments in shared cells


class Simulator:
    """A compiled `function` from `generators` random generators to `batch` sums, each from `size` numbers."""

    def __init__(self, function: Any, generators: int, batch: int, size: int) -> None:
        self._function, self._generators, self._batch = function, generators, batch
        self.cost = 4.0 * size + 20_000 * generators / batch

    def totals(self, size: int, rng: np.random.Generator) -> Array:
        with _LOCK:
            calls = range(math.ceil(size / self._batch))
            return np.concatenate([np.ravel(self._function(*rng.spawn(self._generators))) for _ in calls])[:size]

    def hits(self, threshold: float) -> Proposal:
        return _Hits(self, threshold)


class _Hits(Proposal):
    def __init__(self, simulator: Simulator, threshold: float) -> None:
        self._simulator, self._threshold = simulator, threshold
        self.dimension, self.cost = 1, simulator.cost

    def weights(self, points: Points) -> Weights:
        return Weights(np.where(self._simulator.totals(points.size, points.rng) > self._threshold, 0.0, -np.inf))


def simulator(model: Any, name: str, size: int) -> Simulator | None:
    """None where PyMC's draws would ignore a part of the model, or where it cannot draw."""
    free = graph.relevant(model, name)
    if model.observed_RVs or model.potentials or not all(graph.has_own_transform(model, each) for each in free):
        return None
    with pytensor.config.change_flags(cxx="", mode=PLAIN), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        total = model[name].sum()
        total = getattr(total, "values", total)
        # Laws that PyMC builds from several draws, such as mixtures, are drawn one sample at a time.
        batch = _BATCH if all(isinstance(variable.owner.op, RandomVariable) for variable in free) else 1
        if batch > 1:
            total = _batched(total, free)
        generators = [v for v in ancestors([total]) if v.owner is None and isinstance(v.type, RandomType)]
        inputs = [generator.type() for generator in generators]
        total = clone_replace(total, dict(zip(generators, inputs, strict=True)) | graph.frozen_data(total))
        result = Simulator(pytensor.function(inputs, total, mode=PLAIN), len(inputs), batch, size)
        try:
            result.totals(1, np.random.default_rng(0))
        except NotImplementedError:
            return None
    return result


def _batched(total: Any, free: Sequence[Any]) -> Any:
    """Roots are resized and their children follow. Resizing the jumps alone would give all samples one parent."""
    batches: dict[Any, Any] = {}
    for variable in free:
        batch = vectorize_graph(variable, batches) if batches.keys() & set(ancestors([variable])) else variable
        batches[variable] = batch if batch.ndim > variable.ndim else change_dist_size(variable, _BATCH, expand=True)
    return vectorize_graph(total, batches)
