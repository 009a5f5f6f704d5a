"""`noise_memory` through the public calls."""

import re
import warnings
from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import xdenoise
from tests import support
from tests.support import assert_close, error, lose, stations
from xdenoise import DenoiseWarning
from xdenoise._models.denoise.solvers import randomized, tall, wide

METHODS = {
    "canonical": lambda da, **options: da.denoise.optimal(**options),
    "published": lambda da, **options: da.denoise.optimal(estimator="wouters-diks", **options),
}
COLOURS = {
    "AR(1) 0.2": ([1], [1, -0.2], 1),
    "AR(1) 0.4": ([1], [1, -0.4], 2),
    "MA(1)": ([1, 0.5], [1], 1),
    "mean of 3": ([1, 1, 1], [1], 2),
}


@cache
def coloured(name="AR(1) 0.4", seed=0, n_time=1600):
    panel = support.truth(n_time, 50, seed)
    noise = lfilter(*COLOURS[name][:2], panel.noise.values, axis=0)
    panel["noise"] = panel.noise.copy(data=noise * float(panel.noise.std()) / noise.std())
    return panel.assign(observed=panel.signal + panel.noise)


def messages(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **options)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("name", COLOURS)
def test_coloured_noise_is_removed_almost_as_well_as_white(name):
    errors = []
    for seed in range(5):
        panel, white = coloured(name, seed), support.truth(1600, 50, seed)
        denoised = panel.observed.denoise.optimal(noise_memory=COLOURS[name][2]).denoised
        errors.append(error(denoised, panel) / error(white.observed.denoise.optimal()[0], white))
    assert np.median(errors) < 1.5


@pytest.mark.parametrize("name", COLOURS)
def test_the_memory_that_the_warning_names_removes_the_noise(name):
    panel = coloured(name)
    with pytest.warns(DenoiseWarning, match="dies out within a few steps") as caught:
        kept = panel.observed.denoise.optimal().denoised
    assert len(caught) == 1
    memory = int(re.search(r"noise_memory=(\d+)", str(caught[0].message))[1])
    denoised = panel.observed.denoise.optimal(noise_memory=memory).denoised
    assert error(denoised, panel) < 0.1 * error(kept, panel)


@pytest.mark.parametrize("keywords", [{}, {"innovation_range": (0.5, 0.8)}])
def test_white_noise_gets_no_advice_on_memory(keywords):
    for seed in range(10):
        observed = xdenoise.simulate(**keywords, rng=seed).observed
        assert "noise_memory" not in messages(xdenoise.optimal, observed)


def test_the_published_estimator_shifts_the_lags_of_k():
    da = coloured().observed
    y = da.values - da.values.mean(axis=0)
    lagged = [y[lag:].T @ y[:-lag] / (len(y) - lag) for lag in (4, 5)]
    expected = np.linalg.eigvalsh(sum(matrix @ matrix.T for matrix in lagged))[::-1]
    fit = METHODS["published"](da, noise_memory=3, rank=4).diagnostics
    np.testing.assert_allclose(fit.eigenvalues[:10], expected[:10], rtol=1e-8)


def test_the_published_tests_allow_for_the_memory():
    ranks = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        noise = lfilter(np.ones(6), [1], rng.normal(size=(1000, 8)), axis=0)
        y = noise + 5 * np.outer(np.sin(np.arange(1000) / 40), rng.normal(size=8))
        fit = METHODS["published"](xr.DataArray(y, dims=("time", "cell")), noise_memory=5)
        ranks.append(int(fit.diagnostics.signal_rank))
    assert ranks.count(1) >= 6


def test_the_checks_judge_only_what_lies_beyond_the_memory():
    da = coloured("mean of 3").observed
    result = da.denoise.optimal(noise_memory=2, rank=4)
    fit, removed = result.diagnostics, (da - result.denoised).values
    assert fit.lag.values.tolist() == [3, 4]
    expected = [np.vdot(removed[k:], removed[:-k]) / np.vdot(removed, removed) for k in (3, 4)]
    np.testing.assert_allclose(fit.removed_autocorrelation, expected, atol=0.01)
    assert fit.whiteness_p_value > 0.01
    assert "noise memory of 2 steps" in repr(result)
    with pytest.warns(DenoiseWarning, match="lost signal"):
        da.denoise.optimal(noise_memory=2, rank=1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("solver", [tall, wide, randomized])
def test_every_solver_and_chunking_gives_the_same_result(method, solver):
    da = coloured(n_time=400).observed
    expected = METHODS[method](da, noise_memory=3, rank=4).denoised
    with support.forced(solver), support.unmerged_chunks():
        chunked = da.chunk(time=(1, 2, 5, 192, 199, 1), station=30)
        assert_close(METHODS[method](chunked, noise_memory=3, rank=4).denoised.compute(), expected)


def test_time_may_run_backwards():
    da = coloured().observed
    backwards = da[::-1].denoise.optimal(noise_memory=2).denoised
    assert_close(backwards[::-1], da.denoise.optimal(noise_memory=2).denoised)


def test_gaps_and_empty_steps_cost_little():
    panel = coloured()
    gappy = lose(panel.observed, 0.1).where(lose(panel.time, 0.1, seed=1).notnull())
    complete = error(panel.observed.denoise.optimal(noise_memory=2).denoised, panel)
    assert error(gappy.denoise.optimal(noise_memory=2).denoised, panel) < 2 * complete


def test_a_dataset_with_labels_weights_and_a_duration_applies_again():
    days = xr.date_range("2001", periods=1600)
    da = xr.concat([coloured(seed=seed).observed for seed in (0, 1)], "member")
    ds = da.assign_coords(time=days).to_dataset()
    options = {"space": "station", "weights": 1 + ds.station / 50}
    denoised, fits = ds.denoise.optimal(noise_memory="2D", **options)
    assert fits["observed"].attrs["noise_memory"] == 2
    alone = da[1].denoise.optimal(noise_memory=2, **options).denoised
    np.testing.assert_allclose(denoised.observed[1], alone, atol=1e-9)
    assert_close(ds.denoise.apply(fits), denoised)


@pytest.mark.parametrize("method", ["optimal", "smooth"])
@pytest.mark.parametrize("n_empty", [0, 300])
def test_a_memory_too_long_is_told_the_longest_that_fits(method, n_empty):
    da = stations(400)
    da[:n_empty] = np.nan
    with pytest.raises(ValueError, match=r"noise_memory=\d+ or less") as caught:
        getattr(da.denoise, method)(noise_memory=130 if n_empty else "365D")
    longest = int(re.search(r"noise_memory=(\d+) or less", str(caught.value))[1])
    with warnings.catch_warnings(record=True, action="always"):  # so few steps find few modes
        denoised = getattr(da.denoise, method)(noise_memory=longest).denoised
    assert denoised.notnull().equals(da.notnull())
    with pytest.raises(ValueError, match="too short"):
        getattr(da.denoise, method)(noise_memory=longest + 1)


def test_simulated_noise_has_the_memory_that_is_asked_for():
    white = xdenoise.simulate(n_time=4000, rng=0)
    red = xdenoise.simulate(n_time=4000, noise_autocorrelation=0.6, rng=0)
    noise = red.noise.values
    assert np.vdot(noise[1:], noise[:-1]) / np.vdot(noise, noise) == pytest.approx(0.6, abs=0.03)
    assert noise.var() == pytest.approx(float(white.noise.var()), rel=0.06)
    assert red.signal.equals(white.signal)


def test_two_members_of_a_climate_run_agree_better_after_denoising(data_dir):
    tas = xr.load_dataset(data_dir / "real_noise/ipsl_two_members.nc").tas
    tas = (tas - tas.mean("time")) * np.sqrt(np.cos(np.deg2rad(tas.lat)))
    for memory in (2, 10):
        denoised = tas.denoise.optimal(space=["lat", "lon"], noise_memory=memory).denoised
        noise = float(((tas[0] - tas[1]) ** 2).mean()) / 2
        assert np.mean((denoised.values - tas.values[::-1]) ** 2) / noise - 1 < 0.14
