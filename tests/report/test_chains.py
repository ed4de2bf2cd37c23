"""Chains as ArviZ data."""

import subprocess
import sys

import matplotlib
import numpy as np
import pytest
import xarray
from scipy import stats

import semice

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning:arviz")


@pytest.mark.parametrize("name", ["heavy", "compound", "copula"])
def test_chains_are_arviz_data_inside_the_event(results, arviz, name):
    result = results(name)
    data = result.chains()
    assert isinstance(data, arviz.InferenceData if arviz.__version__.startswith("0.") else xarray.DataTree)
    quantities = {"sum", "largest_share"} | ({"count"} if name == "compound" else set())
    assert set(data.posterior.data_vars) == quantities
    assert all(data.posterior[each].dims == ("chain", "draw", "regime") for each in quantities)
    assert data.posterior["sum"].min() > result.threshold
    assert 0 < data.posterior["largest_share"].min() < data.posterior["largest_share"].max() <= 1
    summary = arviz.summary(data, kind="diagnostics", round_to="none")
    assert len(summary) == len(quantities) * data.posterior.sizes["regime"]
    assert (summary["r_hat"] < 1.2).all()


@pytest.mark.parametrize("name", ["heavy", "compound", "copula"])
def test_arviz_plots_the_traces(results, arviz, name):
    matplotlib.use("agg")
    from matplotlib import pyplot

    data = results(name).chains().isel(chain=slice(2), draw=slice(100))
    arviz.plot_trace(data)
    drawn = [line.get_ydata() for ax in pyplot.gcf().axes for line in ax.lines]
    pyplot.close("all")
    assert any(np.array_equal(values, data.posterior["sum"][0, :, 0]) for values in drawn)


@pytest.mark.parametrize("name", ["heavy", "compound", "copula"])
def test_chains_survive_netcdf(results, arviz, tmp_path, name):
    result = results(name)
    result.save_chains(tmp_path / "chains.nc")
    written, read = result.chains().posterior, arviz.from_netcdf(tmp_path / "chains.nc").posterior
    for quantity in written.data_vars:
        xarray.testing.assert_identical(read[quantity].load(), written[quantity])
    assert read.attrs["log_probability"] == result.log_probability
    assert read.attrs["seed"] == "3"
    assert read.attrs["regime_labels"].splitlines() == [regime.label for regime in result.diagnostics().regimes]


def test_chains_follow_the_law_of_the_sum_in_the_event(results):
    (chains,) = results("light").diagnostics().regimes
    total = next(each for each in chains.chains if each.quantity == "sum")
    erlang = stats.gamma(10)
    assert total.median == pytest.approx(erlang.isf(erlang.sf(60) / 2), abs=4 * total.mcse)


def test_a_seed_decides_the_chains_and_callers_cannot_spoil_them(results):
    result = results("copula")
    result.chains().posterior["sum"].values[:] = 0
    again = semice.estimate(result._evidence.model, result.threshold, samples=4096, seed=3)
    np.testing.assert_array_equal(result.chains().posterior["sum"], again.chains().posterior["sum"])


@pytest.mark.parametrize(("name", "reason"), [("exact", "needed no simulation"), ("no hits", "'crude' runs none")])
def test_a_result_without_chains_says_why(results, tmp_path, name, reason):
    with pytest.raises(ValueError, match=reason):
        results(name).chains()
    with pytest.raises(ValueError, match=reason):
        results(name).save_chains(tmp_path / "chains.nc")
    assert not list(tmp_path.iterdir())


def test_an_estimate_and_its_notebook_display_import_nothing_slow():
    script = (
        "import sys, semice\n"
        "model = semice.load({'jump': {'family': 'weibull', 'shape': 0.6}, 'count': 3})\n"
        "semice.estimate(model, 100, samples=1024, seed=1)._repr_html_()\n"
        "print(sorted({'arviz', 'matplotlib', 'xarray'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"
