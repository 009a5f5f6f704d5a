"""Properties that hold for every method, checked with Hypothesis."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests import support
from tests.support import METHODS, PROJECTIONS, SHAPES, assert_close, chunkings, grid, stations

# On some of these short records, a baseline of fixed rank loses signal, and says so.
pytestmark = pytest.mark.filterwarnings("ignore:.*has lost signal")

methods = st.sampled_from(sorted(METHODS))
shapes = st.sampled_from(sorted(SHAPES.values()))
seeds = st.integers(0, 5)
orders = st.permutations(["time", "lat", "lon"])


@given(methods, shapes, seeds, orders, st.data())
def test_any_chunking_equals_memory(method, shape, seed, order, data):
    da = grid(*shape, seed).transpose(*order)
    lazy = da.chunk(data.draw(chunkings(da.sizes)))
    expected = METHODS[method](da)
    with support.unmerged_chunks():
        found = METHODS[method](lazy)
        assert found.denoised.chunks == lazy.chunks
        assert_close(found.denoised.compute(), expected.denoised)
        xr.testing.assert_allclose(found.diagnostics.compute(), expected.diagnostics, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_chunks_of_one_step_equal_memory(method):
    da = stations(80, 12)
    with support.unmerged_chunks():
        assert_close(METHODS[method](da.chunk(time=1))[0].compute(), METHODS[method](da)[0])


@given(methods, shapes, seeds, st.sampled_from([0, 0.1]))
def test_permuting_the_cells_permutes_the_result(method, shape, seed, lost):
    da = support.lose(stations(*shape, seed), lost)
    order = np.random.default_rng(seed).permutation(shape[1])
    expected = METHODS[method](da).denoised.isel(station=order)
    assert_close(METHODS[method](da.isel(station=order)).denoised, expected)


@given(methods, shapes, seeds, orders)
def test_transposing_transposes_the_result(method, shape, seed, order):
    da = grid(*shape, seed)
    expected = METHODS[method](da).denoised.transpose(*order)
    assert_close(METHODS[method](da.transpose(*order).copy()).denoised, expected)


@given(methods, shapes, seeds, st.integers(-30, 30), st.sampled_from([-1, 1]), st.floats(0, 1e3))
def test_shifting_and_rescaling_carry_over(method, shape, seed, exponent, sign, shift):
    da = stations(*shape, seed)
    factor, offset = sign * 10.0**exponent, shift * np.cos(np.arange(shape[1]))
    found = METHODS[method]((da + offset) * factor).denoised / factor - offset
    assert_close(found, METHODS[method](da).denoised, atol=1e-6)


@given(methods, shapes, seeds)
def test_a_record_stored_backwards_gives_the_same_result(method, shape, seed):
    da = stations(*shape, seed)
    assert_close(METHODS[method](da[::-1]).denoised, METHODS[method](da).denoised[::-1])


@given(st.sampled_from(PROJECTIONS), shapes, seeds, st.booleans(), st.booleans())
def test_the_diagnostics_rebuild_the_result(method, shape, seed, weighted, standardize):
    da, space = grid(*shape, seed), ["lat", "lon"]
    weights = np.cos(np.deg2rad(da.lat)) if weighted else None
    denoised, fit = METHODS[method](da, weights=weights, standardize=standardize)
    assert_close(fit.factors, xr.dot(da - fit.time_mean, fit.filters, dim=space))
    rebuilt = fit.time_mean + xr.dot(fit.factors, fit.basis, dim="mode")
    assert_close(rebuilt.transpose(*da.dims), denoised)

    metric = (1 if weights is None else weights) / (da.var("time") if standardize else 1)
    for basis, mode in ((fit.basis, "mode"), (fit.noise_basis, "noise_mode")):
        gram = xr.dot(basis * metric, basis.rename({mode: "other"}), dim=space)
        np.testing.assert_allclose(gram, np.eye(len(gram)), atol=1e-8)
        flat = basis.values.reshape(len(basis), -1)
        np.testing.assert_allclose(flat.max(axis=1), np.abs(flat).max(axis=1))
    assert (fit.factors.var("time").diff("mode") <= 0).all()
    assert_close(fit.local_signal_fraction, denoised.var("time") / da.var("time"))
    assert_close(fit.noise_std, (da - denoised).std("time"))
    share = (denoised.var("time") * metric).sum() / (da.var("time") * metric).sum()
    assert_close(fit.signal_fraction, share)


@st.composite
def gap_patterns(draw, shape):
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    lost = rng.random(shape) < draw(st.sampled_from([0, 0.01, 0.3]))
    cell, step = st.integers(0, shape[1] - 2), st.integers(1, shape[0] - 1)
    for kind in draw(st.sets(st.sampled_from(["dead", "single", "late", "apart", "empty"]))):
        if kind == "dead":
            lost[:, draw(cell)] = True
        elif kind == "single":
            lost[:, draw(cell)] = np.arange(shape[0]) != draw(step)
        elif kind == "late":
            lost[: draw(step), draw(cell)] = True
        elif kind == "apart":
            first, cut = draw(cell), draw(step)
            lost[:cut, first] = lost[cut:, first + 1] = True
        else:
            lost[draw(step) :][:7] = True
    return lost


@given(methods, shapes, orders, st.data())
def test_nan_stays_exactly_where_it_was(method, shape, order, data):
    da = grid(*shape)
    da = da.where(~data.draw(gap_patterns(shape)).reshape(da.shape)).transpose(*order)
    denoised = METHODS[method](da).denoised
    xr.testing.assert_equal(np.isfinite(denoised), da.notnull())

    with support.unmerged_chunks():
        lazy = da.chunk(data.draw(chunkings(da.sizes)))
        filled = METHODS[method](lazy, fill_gaps=True).denoised.compute()
    reachable = da.notnull().any("time") & da.notnull().any(["lat", "lon"])
    xr.testing.assert_equal(np.isfinite(filled), reachable.transpose(*order))
    assert_close(filled.where(da.notnull()), denoised, atol=1e-6)
