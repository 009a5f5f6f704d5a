"""`sample` as a user calls it: shapes, seeds, chunks, gaps and refusals."""

import numpy as np
import pytest
import xarray as xr

import xdenoise
from tests.support import Counted, assert_close, counting_computes, grid, lose, stations
from xdenoise._models.denoise.draws import directions, lazy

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
        draws = da.chunk(chunks).denoise.sample(fit, size=2)
    assert not counted
    assert draws.chunks == ((1, 1), *da.chunk(chunks).chunks)
    assert_close(draws.compute(), da.denoise.sample(fit, size=2))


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


def test_the_draws_do_not_depend_on_the_chunks_of_a_record_of_many_blocks(monkeypatch):
    monkeypatch.setattr(directions, "steps_per_block", lambda *_, **__: 40)
    monkeypatch.setattr(lazy, "BLOCK_VALUES", 1)
    da = stations()
    da[50:55] = np.nan
    fit = da.denoise.smooth().diagnostics
    counted = Counted(da, {"time": 33, "station": 10})
    assert_close(
        counted.array.denoise.sample(fit, size=3).compute(), da.denoise.sample(fit, size=3)
    )
    assert counted.reads == 5  # four passes, and once for the gaps of all draws


def test_descending_time_gives_the_same_draws():
    da = stations()
    fit, backwards = da.denoise.optimal().diagnostics, da[::-1]
    expected = da.denoise.sample(fit, size=2)[:, ::-1]
    assert_close(backwards.denoise.sample(fit, size=2), expected)
    assert_close(backwards.chunk(time=40).denoise.sample(fit, size=2).compute(), expected)


def test_the_draws_follow_a_change_of_units():
    da = stations()
    assert_close((sampled(1e6 * da + 3e8) - 3e8) / 1e6, sampled(da), atol=1e-5)


@pytest.mark.parametrize("fill_gaps", [False, True])
def test_draws_have_values_where_the_result_has(fill_gaps):
    da = lose(stations(), 0.1).astype("f4")
    da[7], da[:, 3], da[:, 4] = np.nan, np.nan, 2.5
    result = da.denoise.optimal(fill_gaps=fill_gaps)
    draws = da.denoise.sample(result.diagnostics, size=2)
    assert draws.dtype == "f4"
    assert (draws.isnull() == result.denoised.isnull()).all()
    np.testing.assert_allclose(draws[..., 4].dropna("time"), 2.5, rtol=1e-6)


def test_a_cell_that_the_fit_lacks_keeps_its_values():
    da = stations()
    fit = da.where(da.station != da.station[3]).denoise.optimal().diagnostics
    assert (da.denoise.sample(fit, size=2)[..., 3] == da[:, 3]).all()


def test_draws_keep_to_the_declared_range():
    da = stations()
    fit, top = da.denoise.optimal().diagnostics, float(da.quantile(0.9))
    capped = da.clip(max=top)
    assert capped.denoise.sample(fit, size=2).max() > top
    for bounded in (capped.assign_attrs(valid_max=top), capped.assign_attrs(valid_max=top).chunk()):
        assert bounded.denoise.sample(fit, size=2).max().compute() == top


@pytest.mark.parametrize("steps", [0, slice(2), slice(12)])
def test_a_few_new_steps_are_drawn_with_a_warning(steps):
    da = stations()
    fit, new = da[:120].denoise.optimal().diagnostics, da[120:][steps]
    with pytest.warns(xdenoise.DenoiseWarning, match="too few steps"):
        draws = new.denoise.sample(fit, size=30)
    assert draws.shape == (30, *new.shape)
    assert (abs(draws.mean("draw") - new.denoise.apply(fit)) < draws.std("draw")).all()


def test_a_lazy_record_warns_as_it_is_computed():
    da = stations()
    draws = da[:3].chunk().denoise.sample(da.denoise.optimal().diagnostics, size=2)
    with pytest.warns(xdenoise.DenoiseWarning, match="too few steps"):
        draws.compute(scheduler="sync")


@pytest.mark.parametrize("method", METHODS)
def test_a_fit_of_the_first_format_is_sampled_as_a_new_one_is(method):
    da = stations()
    fit = getattr(da.denoise, method)().diagnostics
    old = fit.drop_vars(["mode_kind", "area_mean_period"], errors="ignore")
    old = old.assign_attrs(xdenoise_format=1)
    spreads = (da.denoise.sample(each, size=20).std("draw").mean() for each in (old, fit))
    assert float(next(spreads) / next(spreads)) == pytest.approx(1, abs=0.2)


@pytest.mark.filterwarnings("ignore::xdenoise.DenoiseWarning")
@pytest.mark.parametrize("memory", [0, 1])
@pytest.mark.parametrize("shape", [(13, 2), (14, 300), (60, 5)])
@pytest.mark.parametrize("method", METHODS)
def test_small_and_degenerate_records_give_finite_draws(method, shape, memory):
    noise = np.random.default_rng(0).standard_normal(shape)
    wave = np.sin(np.arange(shape[0]) / 3)[:, None] * np.arange(shape[1])
    for values in (noise, wave, wave + noise, 0 * wave + 1):
        da = xr.DataArray(values, dims=("time", "station"))
        draws = sampled(da, method, noise_memory=memory)
        assert (abs(draws - da) < 10 + 5 * da.std()).all()


def test_the_fitted_record_is_not_too_brief_for_its_empty_steps():
    da = stations(n_time=60)
    da[10:14] = np.nan
    fit = da.denoise.optimal(rank=4).diagnostics
    assert da.denoise.sample(fit, size=1).count() == da.count()  # a warning would be an error
