import tracemalloc
from unittest import mock

import dask.array
import numpy as np
import pytest
import xarray as xr
from statsmodels.tsa.stattools import acovf, ccovf

from tests import support
from tests.support import grid, stations
from xdenoise._models.denoise.sums import covariance


@pytest.mark.parametrize("chunks", [None, {"time": 1}, {"time": 13, "lat": 3, "lon": 4}])
def test_it_equals_statsmodels_and_is_lazy_on_dask(chunks):
    da = grid(60)
    with support.counting_computes() as calls:
        found = (da if chunks is None else da.chunk(chunks)).denoise.lagged_covariance(lags=3)
    assert not calls
    assert found.dims == ("lag", "lat", "lon", "lat_2", "lon_2")
    assert found.lat_2.attrs == da.lat.attrs
    expected = ccovf(da.sel(lat=70, lon=5), da.sel(lat=30, lon=0), adjusted=True)[:4]
    np.testing.assert_allclose(found.compute().sel(lat=70, lon=5, lat_2=30, lon_2=0), expected)


def test_with_gaps_it_averages_the_pairs_that_exist():
    da = support.lose(stations(), 0.2).expand_dims(member=2)
    found = da.chunk(time=40).denoise.lagged_covariance(space="station").compute()
    series = da.values[1, :, 5]
    sums = acovf(series, missing="conservative", fft=False)[:3] * np.isfinite(series).sum()
    pairs = [np.isfinite(series[k:] * series[: 150 - k]).sum() for k in range(3)]
    np.testing.assert_allclose(found[1, :, 5, 5], sums / pairs)


def test_a_multiindex_is_copied_with_its_levels():
    found = grid().stack(cell=("lat", "lon")).denoise.lagged_covariance()
    assert found.indexes["cell_2"].names == ["lat_2", "lon_2"]


def test_a_million_cells_get_the_memory_needed_and_an_alternative():
    da = xr.DataArray(dask.array.empty((100, 1000, 1000)), dims=("time", "y", "x"))
    with pytest.raises(ValueError, match=r"65.48 TiB.*coarsen"):
        da.denoise.lagged_covariance()


@pytest.mark.parametrize(("shape", "lags"), [((20, 400), 0), ((20, 300), 8), ((20_000, 10), 2)])
def test_the_limit_counts_the_true_peak(shape, lags):
    da = xr.DataArray(np.random.default_rng(0).random(shape, "f4"), dims=("time", "cell"))
    da[:10, :3].denoise.lagged_covariance()  # so that imports do not count
    with mock.patch.object(covariance, "require_memory") as limit:
        tracemalloc.start()
        da.denoise.lagged_covariance(lags=lags)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert 0.7 < peak / (8 * limit.call_args.args[0]) <= 1


def test_a_lag_runs_forward_in_time_however_the_record_is_stored():
    support.assert_close(
        stations()[::-1].denoise.lagged_covariance(), stations().denoise.lagged_covariance()
    )
