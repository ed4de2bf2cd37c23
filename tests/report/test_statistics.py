"""Chain and weight statistics, against ArviZ itself and against laws with known answers."""

import math

import numpy as np
import pytest

import semice
from semice.report.statistics import chain_statistics, pareto_k

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning:arviz")


@pytest.mark.parametrize("name", ["compound", "unequal"])
def test_diagnostics_are_what_arviz_gives_for_the_chains(results, arviz, name):
    data = results(name).chains()
    direct = {
        "r_hat": arviz.rhat(data),
        "ess_bulk": arviz.ess(data, method="bulk"),
        "ess_tail": arviz.ess(data, method="tail", prob=(0.05, 0.95)),
        "mcse": arviz.mcse(data, method="median"),
    }
    for number, regime in enumerate(results(name).diagnostics().regimes, 1):
        assert [row.quantity for row in regime.chains] == list(data.posterior.data_vars)
        for row in regime.chains:
            for statistic, values in direct.items():
                assert getattr(row, statistic) == pytest.approx(float(values[row.quantity].sel(regime=number)))


def test_tiny_values_get_the_statistics_of_ordinary_ones():
    values = np.random.default_rng(1).standard_normal((4, 200)).cumsum(axis=1)
    plain, tiny = chain_statistics("sum", values), chain_statistics("sum", values * 1e-40)
    assert (tiny.r_hat, tiny.ess_bulk, tiny.mcse * 1e40) == pytest.approx((plain.r_hat, plain.ess_bulk, plain.mcse))


def test_a_constant_has_no_r_hat_and_chains_stuck_apart_an_infinite_one():
    assert math.isnan(chain_statistics("count", np.full((4, 50), 3.0)).r_hat)
    assert chain_statistics("sum", np.arange(4.0)[:, None] * np.ones(50)).r_hat == math.inf


@pytest.mark.parametrize("shape", [0.2, 1.0])
def test_k_hat_finds_the_shape_of_pareto_weights(shape):
    size = 2**16
    log_weights = shape * np.random.default_rng(2).standard_exponential(size) - 900
    error = (1 + shape) / math.sqrt(3 * math.sqrt(size))  # the fit takes the largest 3√n
    assert pareto_k(log_weights) == pytest.approx(shape, abs=4 * error)


@pytest.mark.parametrize("log_weights", [np.zeros(1000), np.full(1000, -np.inf), np.arange(20.0)])
def test_equal_or_few_weights_have_no_k_hat(log_weights):
    assert math.isnan(pareto_k(log_weights))


def test_the_effective_size_of_crude_simulation_is_its_hits():
    model = semice.load({"jump": {"family": "exponential"}, "count": 3})
    result = semice.estimate(model, 5, method="crude", samples=4096, seed=1)
    (regime,) = result.diagnostics().regimes
    hits = result.probability * result.samples
    assert (regime.effective_size, regime.heaviest) == pytest.approx((hits, 1 / hits))
    assert regime.chains == ()
