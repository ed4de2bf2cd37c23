"""A result's Markov chains, lengthened enough to be judged, as ArviZ data.

A proposal needs only a few sweeps of many chains, which is too few for R-hat. The chains are therefore
continued from where the fit left them. The budget counts steps, not seconds, so a seed decides them.
"""

from typing import Any

import numpy as np

from semice.engine.result import Estimate
from semice.errors import InputError
from semice.files import PathLike, check_writable, replacing
from semice.numerics.logs import Array
from semice.report.shared import pieces, remembered, stream
from semice.report.statistics import data_object

QUANTITIES = {"sum": "the sum", "largest_share": "the largest jump's share", "count": "the count"}
_MOST_CHAINS = 32
_STEPS = 24_000
_FEWEST_SWEEPS, _MOST_SWEEPS = 16, 1000


@remembered
def histories(result: Estimate) -> dict[str, Array]:
    """Each quantity with shape (chain, draw, regime); nothing if the result used no chains."""
    runs = [(piece.place, piece.part.chains) for piece in pieces(result) if piece.part.chains]
    if not runs:
        return {}
    chains = min(_MOST_CHAINS, *(len(run.summaries["sum"]) for _, run in runs))
    sweeps = int(np.clip(_STEPS / sum(max(run.stratum.cost, 8) for _, run in runs), _FEWEST_SWEEPS, _MOST_SWEEPS))
    sweeps = max(sweeps, *(run.summaries["sum"].shape[1] for _, run in runs))
    shown = [run.continued(sweeps, stream(result, 0, place)) for place, run in runs]
    names = [name for name in QUANTITIES if all(name in each for each in shown)]
    return {name: np.stack([each[name][:chains] for each in shown], axis=-1) for name in names}


def required_histories(result: Estimate) -> dict[str, Array]:
    if not histories(result):
        reason = f"the method {result.method!r} runs none" if result.samples else "it needed no simulation"
        raise InputError(f"this result has no chains: {reason}")
    return histories(result)


def chain_data(result: Estimate) -> Any:
    """An `InferenceData` under ArviZ 0.23 and a `DataTree` under 1.x, with the chains as its `posterior`."""
    import xarray

    from semice import __version__

    values, regimes = required_histories(result), pieces(result)
    chains, draws, _ = values["sum"].shape
    posterior = xarray.Dataset(
        {name: (("chain", "draw", "regime"), array.copy()) for name, array in values.items()},
        coords={
            "chain": np.arange(chains),
            "draw": np.arange(draws),
            "regime": np.arange(1, len(regimes) + 1),
        },
        attrs={
            "inference_library": "semice",
            "inference_library_version": __version__,
            "method": result.method,
            "threshold": result.threshold,
            "log_probability": result.log_probability,
            "relative_error": result.relative_error,
            "seed": str(result.seed),  # NetCDF's integers end at 64 bits, and seeds do not
            "regime_labels": "\n".join(piece.label for piece in regimes),
            "regime_shares": np.array([piece.share for piece in regimes]),
        },
    )
    return data_object(posterior)


def save_chains(result: Estimate, path: PathLike) -> None:
    """Write `chain_data` as NetCDF, all of it or nothing."""
    check_writable(path)
    data = chain_data(result)
    with replacing(path) as scratch:
        data.to_netcdf(str(scratch), engine="h5netcdf")
