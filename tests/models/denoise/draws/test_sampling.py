"""`sample` as a user calls it: shapes, seeds, chunks, gaps and refusals."""

import numpy as np
import pytest
import xarray as xr

import xdenoise
from tests.support import assert_close, counting_computes, grid, lose, stations

METHODS = ["optimal", "smooth"]


def sampled(da, method="optimal", size=3, **keywords):
    fit = getattr(da.denoise, method)(**keywords).diagnostics
    return da.denoise.sample(fit, size=size)


@pytest.mark.parametrize("method", METHODS)
def test_a_draw_depends_on_the_seed_and_not_on_the_size(method):
    da = stations()
    fit = getattr(da.denoise, method)().diagnostics
    few, many = (da.denoise.sample(fit, size=size) for size in (2, 4))
    assert many.dims == ("draw", *da.dims)
    xr.testing.assert_identical(few, many[:2])
    assert (many[0] != many[1]).all()
    assert (da.denoise.sample(fit, size=2, rng=1) != few).all()


@pytest.mark.parametrize("chunks", [{"time": 37}, {"lat": 1, "lon": 4}, {"time": 60, "lon": 2}])
def test_lazy_draws_are_those_in_memory(chunks):
    da = lose(grid(), 0.05)
    fit = da.denoise.optimal().diagnostics
    with counting_computes() as counted:
        lazy = da.chunk(chunks).denoise.sample(fit, size=2)
    assert not counted
    assert lazy.chunks == ((1, 1), *da.chunk(chunks).chunks)
    assert_close(lazy.compute(), da.denoise.sample(fit, size=2))


def test_labels_have_their_own_fits_and_streams():
    one = stations()
    da = xr.concat([one, one, one * np.nan], "member").expand_dims(level=2)
    with pytest.warns(xdenoise.DenoiseWarning, match="too little data"):
        fit = da.denoise.optimal(space="station").diagnostics
    draws = da.denoise.sample(fit, size=2)
    assert (draws[:, :, 0] != draws[:, :, 1]).all()
    assert draws[:, :, 2].isnull().all()
    assert_close(da.chunk(member=2, level=1, time=50).denoise.sample(fit, size=2).compute(), draws)


@pytest.mark.filterwarnings("ignore:.*has lost signal")
@pytest.mark.parametrize("method", ["pca", "orthogonal"])
def test_the_baselines_refuse(method):
    with pytest.raises(ValueError, match="baseline with no model of the noise"):
        sampled(stations(), method, rank=3)
