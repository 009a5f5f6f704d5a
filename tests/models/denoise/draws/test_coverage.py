"""The draws against a known truth, and the warnings where they cannot cover it."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xdenoise
from benchmarks.intervals import covered, sampled
from benchmarks.scenarios import draw, red_noise
from xdenoise._math.draws import normals_by_cell
from xdenoise._models.denoise.draws.dynamics.neighbours import common_noise

pytestmark = pytest.mark.filterwarnings("ignore::xdenoise.DenoiseWarning")


def coverage(panels, method="optimal", **settings):
    results = [
        covered(sampled(signal + noise, method, seed, **settings)[0], signal)
        for seed, (signal, noise) in enumerate(panels)
    ]
    return {name: np.mean([each[name] for each in results]) for name in results[0]}


@pytest.mark.parametrize("method", ["optimal", "smooth"])
@pytest.mark.parametrize("case", ["default", "delta=1", "n=200,delta=0.3"])
def test_intervals_hold_the_simulated_signal_nine_times_in_ten(case, method):
    shares = coverage([draw(case, seed)[:2] for seed in range(100, 104)], method)
    assert 82 < shares["values"] < 96
    assert 82 < shares["regions"] < 96


def test_signal_that_the_fit_dropped_is_covered():
    signal, noise, _ = draw("delta=1", 0)
    assert 82 < coverage([(signal, noise)], rank=2)["values"] < 96


def test_noise_with_a_memory_is_covered():
    rng = np.random.default_rng(0)
    signal = np.linspace(-2, 2, 300)[:, None] ** 3 * rng.standard_normal(40)
    shares = coverage([(signal, red_noise([0.5] * 40, 300, rng))], "smooth", noise_memory=4)
    assert 80 < shares["values"] < 97


def test_a_trend_too_faint_for_a_mode_is_in_the_draws_with_its_textbook_error():
    ramp = np.linspace(-1, 1, 200)
    values = 0.04 * ramp[:, None] + np.random.default_rng(0).standard_normal((200, 100))
    da = xr.DataArray(values, dims=("time", "cell"))
    fit = da.denoise.optimal().diagnostics
    assert fit.signal_rank == 0
    slopes = da.denoise.sample(fit, size=200).mean("cell").values @ ramp / (ramp @ ramp)
    error = 1 / np.sqrt(100 * ramp @ ramp)
    assert slopes.mean() == pytest.approx(values.mean(axis=1) @ ramp / (ramp @ ramp), abs=error / 3)
    assert slopes.std() == pytest.approx(error, rel=0.25)


def test_a_cell_with_few_values_gets_a_wider_interval():
    signal, noise, _ = draw("delta=1", 0)
    noise[25:, 0] = np.nan
    spread = sampled(signal + noise, "optimal", 0)[0][:, :25].std(axis=0).mean(axis=0)
    assert spread[0] > 1.4 * np.median(spread)


def test_loud_modes_beyond_the_leading_ones_are_no_less_sure():
    rng = np.random.default_rng(0)
    signal = 30 * red_noise([0.98] * 12, 100, rng) @ rng.standard_normal((12, 60))
    noise = 3 * rng.standard_normal((100, 4)) @ rng.standard_normal((4, 60))
    noise += rng.standard_normal(noise.shape)
    assert sampled(signal + noise, "optimal", 0, rank=12)[0].std(axis=0).mean() < 1.5 * noise.std()


def test_a_white_noise_among_the_modes_is_found_and_none_is_made_up():
    factors = xdenoise.simulate(n_time=2000, rank=3, rng=0).factors.values
    factors = factors / factors.std(axis=0)
    noise = np.array([0.3, -0.4, 0.2])
    noisy = factors + np.outer(np.random.default_rng(0).standard_normal(2000), noise)
    assert not common_noise(factors).any()
    found = common_noise(noisy)
    np.testing.assert_allclose(found * np.sign(found @ noise), noise, atol=0.15)


def messages(values):
    da = xr.DataArray(values, dims=("time", "cell"))
    fit = da.denoise.optimal().diagnostics
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        da.denoise.sample(fit, size=1)
    return " ".join(str(each.message) for each in caught)


def test_each_kind_of_record_that_cannot_be_covered_has_its_warning():
    rng = np.random.default_rng(0)
    weather = red_noise(np.linspace(0, 0.3, 20), 300, rng) @ rng.standard_normal((20, 100))
    assert "signal or noise" in messages(weather + rng.standard_normal(weather.shape))
    faint = 0.15 * red_noise([0.8] * 30, 60, rng) @ rng.standard_normal((30, 1000))
    assert "more cells than steps" in messages(faint + rng.standard_normal(faint.shape))
    assert "same pattern" in messages(sum(draw("theta2=0", 0, n_time=1600)[:2]))
    assert not messages(sum(draw("default", 0)[:2]))


def test_normals_by_cell_are_independent_and_belong_to_the_cell():
    every = normals_by_cell(np.random.default_rng(0), 20_000, np.arange(6))
    some = normals_by_cell(np.random.default_rng(0), 20_000, np.array([4, 1]))
    np.testing.assert_array_equal(some, every[:, [4, 1]])
    lagged = np.hstack([every[1:], every[:-1]])
    np.testing.assert_allclose(lagged.T @ lagged / len(lagged), np.eye(12), atol=0.04)
