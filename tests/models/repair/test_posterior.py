"""The operator and the solver, against a dense Gaussian."""

import numpy as np
import pytest

from tests.models.repair import dense
from xdenoise._models.repair.process.posterior import Posterior
from xdenoise._models.repair.process.precision import Precision

N_TIME = 30
shapes = pytest.mark.parametrize(("n_cells", "rank"), [(3, 0), (3, 3), (6, 2), (14, 2)])


def gaps_of(kind, n_cells):
    gaps = np.zeros((n_cells, N_TIME), bool)
    if kind == "points":
        gaps = np.random.default_rng(1).random(gaps.shape) < 0.15
    elif kind == "outage":
        gaps[1, 8:22] = True
    else:
        gaps[:, 12:16] = True
    return gaps


@shapes
@pytest.mark.parametrize("n_time", [1, 2, 3, N_TIME])
def test_the_operator_is_the_inverse_covariance(n_cells, rank, n_time):
    process = dense.a_process(n_cells, rank)
    values = np.random.default_rng(0).standard_normal((n_cells, n_time))
    expected = dense.precision(process, n_time) @ values.ravel()
    np.testing.assert_allclose(Precision(process, n_time)(values).ravel(), expected, atol=1e-8)


@shapes
@pytest.mark.parametrize("kind", ["points", "outage", "empty steps"])
def test_the_mean_is_exact_and_the_errors_are_close(n_cells, rank, kind):
    process, gaps = dense.a_process(n_cells, rank), gaps_of(kind, n_cells)
    values = np.random.default_rng(0).standard_normal(gaps.shape)
    mean, covariance = dense.posterior(process, values, gaps)
    errors = np.sqrt(np.diag(covariance))
    posterior = Posterior(Precision(process, N_TIME), gaps)
    posterior.complete(values)
    assert np.max(abs(values[gaps] - mean) / errors) < 0.1
    ratios = posterior.errors()[0] / errors
    assert 0.85 < np.median(ratios) < 1.15
    assert 0.7 < ratios.min() <= ratios.max() < 1.8
