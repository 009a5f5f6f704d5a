import numpy as np
import pytest
import xarray as xr

from tests.models.repair import dense
from tests.models.repair.panels import field, panel, record, red, rms, with_gaps
from tests.support import counting_computes
from xdenoise._models.repair.blocks import windows
from xdenoise._models.repair.process.precision import Precision


def draws_of(array, size, **options):
    return array.denoise.sample(array.denoise.fill(**options).diagnostics, size=size)


def share_inside(errors):
    """Return how often the 90% interval along `draw` holds zero."""
    low, high = errors.quantile([0.05, 0.95], "draw", method="weibull")
    return float(((low <= 0) & (high >= 0)).mean())


@pytest.mark.parametrize(("n_cells", "rank"), [(3, 0), (3, 3), (5, 2)])
def test_the_perturbation_has_the_precision_for_its_covariance(n_cells, rank):
    process, n_time = dense.a_process(n_cells, rank), 6
    units = np.eye((rank + n_cells) * n_time).reshape(-1, rank + n_cells, n_time)
    precision = Precision(process, n_time)
    root = np.array([precision.root_times(each[:rank], each[rank:]).ravel() for each in units])
    np.testing.assert_allclose(root.T @ root, dense.precision(process, n_time), atol=1e-8)


def test_draws_scatter_about_the_estimates_by_their_errors_and_leave_all_else():
    array = with_gaps(record(150, 5))
    array[70, 2] = 30
    repaired, diagnostics = array.denoise.despike(fill_gaps=True)
    draws, replaced = array.denoise.sample(diagnostics, size=60), diagnostics.standard_error > 0
    assert replaced[70, 2]
    assert ((draws == array) | replaced).all()
    scores = ((draws - repaired) / diagnostics.standard_error).where(replaced)
    assert rms(scores) == pytest.approx(1, abs=0.1)
    assert rms(scores.mean("draw")) < 0.2


def test_the_interval_of_a_total_over_an_outage_holds_it():
    truth = record(2000, 6)
    blocks = np.arange(2000)[:, None] // 20
    array = truth.where((blocks + 2 * np.arange(6)) % 7 > 0)
    totals = (draws_of(array, 40) - truth).coarsen(time=20).sum()
    gaps = array[::20].isnull().values
    errors = xr.DataArray(totals.values[:, gaps], dims=("draw", "gap"))
    assert share_inside(errors) > 0.8
    assert rms(errors.std("draw")) < 1.5 * rms(errors.mean("draw"))


def test_the_interval_of_a_mean_under_a_cloud_holds_it():
    truth = field(60, 16)
    array = truth.where(field(60, 16, seed=1) < 0.5)
    assert 0.78 < share_inside((draws_of(array, 30) - truth).sum(["lat", "lon"])) < 0.98


def test_drawn_rain_has_dry_days_and_the_extremes_of_the_record():
    rng = np.random.default_rng(0)
    truth = panel((rng.random((2000, 5)) < 0.3) * rng.gamma(0.8, 6, (2000, 5)))
    draws = draws_of(with_gaps(truth, 0.3), 4)
    assert draws.min() == 0
    assert float((draws == 0).mean()) == pytest.approx(0.7, abs=0.05)
    assert float(draws.var()) == pytest.approx(float(truth.var()), rel=0.12)
    assert float(draws.quantile(0.99)) == pytest.approx(float(truth.quantile(0.99)), rel=0.1)


def test_draws_keep_to_the_bounds_and_to_max_gap():
    array = with_gaps(panel(red(np.random.default_rng(0), (100, 3), 0.5)).clip(-1, 1), 0.2)
    array[40:50, 0] = np.nan
    draws = draws_of(array, 10, bounds=(-1, 1), max_gap=6)
    assert abs(draws).max() == 1
    assert draws[:, 40:50, 0].isnull().all()


def test_lazy_draws_are_those_in_memory_whatever_their_number(monkeypatch):
    monkeypatch.setattr(windows, "BLOCK_VALUES", 200)
    array = with_gaps(record(140, 4))
    array[30:70, 1] = np.nan
    diagnostics = array.denoise.fill().diagnostics
    with counting_computes() as computes:
        lazy = array[::-1].chunk(time=33, station=3).denoise.sample(diagnostics, size=2)
    assert not computes
    assert lazy.chunks[0] == (1, 1)
    draws = array.denoise.sample(diagnostics, size=3)
    xr.testing.assert_allclose(lazy[:, ::-1], draws[:2])
    assert not draws[0].equals(array.denoise.sample(diagnostics, size=1, rng=1)[0])
