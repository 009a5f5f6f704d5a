"""`smooth` keeps trends: steep ones, faint ones, and those that bend."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from benchmarks import denoisers, real_noise
from benchmarks.denoisers import Panel
from tests import support
from tests.support import assert_close, lose
from xdenoise._models.denoise.solvers import randomized, tall, wide
from xdenoise._models.denoise.sums import sketch
from xdenoise._runtime import layout

FIXTURES = Path(__file__).parents[3] / "fixtures"
STEPS = np.arange(600)[:, None]


def waves(slope=0.0, seed=0):
    """Two slow waves at 12 stations, each of which rises by about `slope` a step."""
    rng = np.random.default_rng(seed)
    signal = sum(np.sin(STEPS / period + rng.uniform(0, 6, 12)) for period in (20, 70))
    noise = 0.3 * rng.standard_normal(signal.shape) + 0.3 * rng.standard_normal(STEPS.shape)
    return Panel(signal + slope * STEPS * rng.uniform(0.5, 1, 12), noise)


def faint(common, seed=0):
    """A series that 400 cells share, under independent noise of unit variance."""
    noise = np.random.default_rng(seed).standard_normal((len(common), 400))
    return Panel(np.broadcast_to(common[:, None], noise.shape), noise)


def error(panel, memory=0):
    return panel.error(denoisers.smooth(panel, memory))


@pytest.mark.parametrize("memory", [0, 3])
@pytest.mark.parametrize("empty", [0, 0.1])
def test_a_line_of_any_slope_costs_no_more_than_the_error_of_its_slope(memory, empty):
    gaps = np.where(np.random.default_rng(1).random(STEPS.shape) < empty, np.nan, 0)
    plain, *sloped = (
        error(Panel(panel.signal + gaps, panel.noise), memory)
        for panel in map(waves, (0, 0.001, 1, 1e6))
    )
    # Least squares leaves 1 / T of the noise in a slope; the rest is for one draw's luck.
    assert max(sloped) < plain + 3 / len(STEPS)


def test_a_steep_line_does_not_spoil_the_fills():
    gaps = np.where(np.random.default_rng(1).random((600, 12)) < 0.1, np.nan, 0)
    plain, steep = (error(Panel(one.signal + gaps, one.noise)) for one in (waves(), waves(1000)))
    assert steep < 1.2 * plain


def test_a_cumulative_meter_comes_back_about_as_it_was():
    rng = np.random.default_rng(0)
    assert error(Panel(np.cumsum(rng.gamma(20, 1, (600, 12)), axis=0), waves().noise), 0) < 1.2


def test_lines_without_noise_come_back_and_fill_the_gaps_of_new_data():
    da = xr.DataArray(5.0 + STEPS * np.arange(1, 5), dims=("time", "cell"))
    denoised, fit = da.denoise.smooth()
    assert_close(denoised, da)
    assert_close(da.where(da.cell > 0).denoise.apply(fit, fill_gaps=True), da, atol=1e-6)


def test_a_trend_that_shows_only_in_the_area_mean_is_kept():
    panel = faint(np.linspace(0, 0.1, 200))
    denoised, fit = panel.observed.denoise.smooth()
    assert real_noise.trend_kept([panel], [denoised]) == pytest.approx(1, abs=1e-6)
    assert fit.trend_kept == pytest.approx(1, abs=1e-6)
    assert panel.error(denoised) < 1.2 / 200  # the cells' means alone cost 1 / T


def test_a_faint_bend_near_the_end_is_kept():
    panel = faint(0.3 * np.linspace(0, 1, 200) ** 6)
    assert real_noise.trend_kept([panel], [denoisers.smooth(panel)], last=40) > 0.75


def test_the_area_mean_is_weighted_and_spares_constant_cells():
    da, weights = (
        faint(np.linspace(0, 0.3, 200)).observed,
        xr.DataArray(np.arange(400.0), dims="cell"),
    )
    da[:, 7] = 2
    denoised = da.denoise.smooth(weights=weights).denoised
    removed = (da - denoised).weighted(weights).mean("cell")
    assert np.polyfit(np.arange(200), removed, 1)[0] == pytest.approx(0, abs=1e-12)
    assert (denoised[:, 7] == 2).all()


def test_stationary_panels_seldom_get_either_mode():
    fits = [support.truth(200, 20, seed).observed.denoise.smooth()[1] for seed in range(20)]
    assert sum(bool(fit.mode_kind.any()) for fit in fits) <= 2


@pytest.mark.parametrize("solver", [tall, wide, randomized])
@pytest.mark.parametrize("lost", [0, 0.1])
def test_every_solver_chunking_and_direction_gives_the_same_result(solver, lost):
    da = lose(waves(1).observed[:240], lost)
    da[50:60] = np.nan
    expected, fit = da.denoise.smooth()
    assert_close(da.denoise.apply(fit), expected, atol=1e-7)
    with support.forced(solver), support.unmerged_chunks():
        lazy, own = da[::-1].chunk(time=(1, 2, 100, 137), cell=7).denoise.smooth()
        assert lazy.chunks is not None
        assert_close(lazy.compute()[::-1], expected, atol=1e-5)
        np.testing.assert_allclose(own.noise_factors[::-1], fit.noise_factors, atol=1e-4)


def test_labels_with_and_without_a_trend_apply_lazily_as_each_does_alone():
    da = xr.concat([waves(slope).observed for slope in (0, 1)], "member")
    fit = da.denoise.smooth(space="cell").diagnostics
    applied = da.chunk(time=200, member=1).denoise.apply(fit).compute()
    for member, alone in zip(applied, da, strict=True):
        assert_close(member, alone.denoise.smooth().denoised, atol=1e-7)


def test_a_fit_carries_its_trend_into_later_steps_with_gaps():
    panel = waves(1)
    fit = panel.observed[:400].denoise.smooth().diagnostics
    later = lose(panel.observed[400:], 0.1).denoise.apply(fit)
    assert float(((later - panel.signal[400:]) ** 2).mean()) < 0.3 * panel.noise.var()


def test_single_precision_gives_way_under_a_steep_trend(monkeypatch):
    monkeypatch.setattr(layout, "SINGLE_PRECISION_VALUES", 0)
    panel = waves(10)
    assert panel.error(panel.observed.astype("float32").denoise.smooth()[0]) < 1.1 * error(panel)


def test_a_record_too_long_to_sketch_every_step_gives_the_same_trend(monkeypatch):
    panel = waves(0.01)
    expected = error(panel)
    monkeypatch.setattr(sketch, "_LENGTHS", (90, 90))
    denoised, fit = panel.observed.denoise.smooth()
    assert panel.error(denoised) == pytest.approx(expected, rel=0.05)
    assert fit.trend_kept == pytest.approx(real_noise.trend_kept([panel], [denoised]), abs=0.01)


def test_the_variances_count_the_trend():
    panel = waves(0.005)
    denoised, fit = panel.observed.denoise.smooth()
    kept = denoised.var("time") / panel.observed.var("time")
    np.testing.assert_allclose(fit.local_signal_fraction, kept, atol=0.01)
    assert_close(fit.time_mean + xr.dot(fit.factors, fit.basis, dim="mode"), denoised.T)


def test_a_saved_fit_with_a_trend_has_format_3_and_still_applies():
    assert waves(1).observed.denoise.smooth().diagnostics.xdenoise_format == 3
    case = xr.load_dataset(FIXTURES / "format3_trend_expected.nc")
    fit = xr.load_dataset(FIXTURES / "format3_trend.nc")
    assert_close(case.new.denoise.apply(fit, fill_gaps=True), case.smooth, atol=1e-6)


def test_four_runs_of_a_climate_model_keep_their_warming(data_dir):
    panels = real_noise.climate_run(data_dir, "pcm_four_members")
    missed, whole, recent = real_noise.scores(panels, lambda x: denoisers.smooth(x, 5)).values()
    assert missed < 0.052
    assert whole > 0.95
    assert recent > 0.85
