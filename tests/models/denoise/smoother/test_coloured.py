"""`smooth` with a `noise_memory`, through the public calls."""

import re

import numpy as np
import pytest
import xarray as xr

from benchmarks import denoisers, real_noise
from benchmarks.coloured import COLOURS, monthly_run
from benchmarks.denoisers import Panel
from benchmarks.scenarios import draw, red_noise
from tests import support
from tests.support import assert_close, lose
from xdenoise import DenoiseWarning
from xdenoise._models.denoise.smoother import wiener
from xdenoise._models.denoise.solvers import randomized, tall, wide
from xdenoise._models.denoise.types import EigenSpectrum


def trend_and_cycle(seed=0, n_time=1000, size=1.0):
    rng, steps = np.random.default_rng(seed), np.arange(n_time)
    factors = np.column_stack([3 * steps / n_time, np.sin(steps / 2), np.cos(steps / 2)])
    return Panel(factors @ rng.standard_normal((3, 20)), size * red_noise([0.5] * 20, n_time, rng))


def coloured(name, seed=0):
    signal, noise, _ = draw("delta=0.1", seed, n_time=1600)
    return Panel(signal, COLOURS[name][0](noise, np.random.default_rng(seed)))


def error(panel, memory):
    return panel.error(denoisers.smooth(panel, memory))


def test_a_trend_and_a_cycle_come_closer_than_any_projection_brings_them():
    # A projection keeps the noise of 3 of the 20 directions.
    assert error(trend_and_cycle(), 3) < 0.2 * 3 / 20


@pytest.mark.parametrize("name", ["AR(1) 0.2", "AR(1) 0.4", "MA(1) 0.5"])
def test_the_default_names_a_memory_that_removes_the_noise(name):
    panel = coloured(name)
    with pytest.warns(DenoiseWarning, match="try noise_memory=") as caught:
        kept = error(panel, 0)
    memory = int(re.search(r"noise_memory=(\d+)", str(caught[0].message))[1])
    assert error(panel, memory) < 0.2 * kept


@pytest.mark.parametrize("solver", [tall, wide, randomized])
def test_every_solver_and_chunking_gives_the_same_result(solver):
    da = trend_and_cycle(n_time=400).observed
    expected = da.denoise.smooth(noise_memory=3).denoised
    with support.forced(solver), support.unmerged_chunks():
        lazy = da.chunk(time=(1, 2, 5, 192, 199, 1), cell=12).denoise.smooth(noise_memory=3)[0]
        assert lazy.chunks is not None
        assert_close(lazy.compute(), expected, atol=1e-6)


def test_gaps_and_empty_steps_stay_and_cost_little():
    panel = trend_and_cycle()
    gappy = lose(panel.observed, 0.1).where(lose(panel.observed.time, 0.1, seed=1).notnull())
    denoised = gappy.denoise.smooth(noise_memory=3).denoised
    assert denoised.isnull().equals(gappy.isnull())
    missed = float(((denoised - panel.signal) ** 2).mean()) / panel.noise.var()
    assert missed < 2 * error(panel, 3)


def test_a_lazy_dataset_with_labels_weights_and_a_duration_applies_again():
    da = xr.concat([trend_and_cycle(seed, 400).observed for seed in (0, 1)], "member")
    ds = da.assign_coords(time=xr.date_range("2001", periods=400)).to_dataset(name="level")
    weights = 1 + ds.cell / 5
    denoised, fits = ds.chunk(time=150).denoise.smooth(
        space="cell", weights=weights, noise_memory="3D"
    )
    assert fits["level"].attrs["noise_memory"] == 3
    alone = da[1].denoise.smooth(weights=weights, noise_memory=3).denoised
    np.testing.assert_allclose(denoised.level[1], alone, atol=1e-6)
    assert_close(ds.denoise.apply(fits), denoised.compute(), atol=1e-6)


def test_a_fit_applies_to_other_noise_and_to_a_shorter_record():
    panel = trend_and_cycle()
    fit = panel.observed.denoise.smooth(noise_memory=3).diagnostics
    other = Panel(panel.signal[:300], trend_and_cycle(1).noise[:300])
    assert other.error(other.observed.denoise.apply(fit)) < 0.06


def test_forecasts_are_refused_since_it_looks_ahead():
    da = trend_and_cycle(n_time=400).observed
    with pytest.raises(ValueError, match="draws on later steps"):
        da.denoise.forecast(da.denoise.smooth(noise_memory=3).diagnostics, steps=2)
    with pytest.raises(ValueError, match="draws on later steps"):
        da.denoise.cross_validate(method="smooth", noise_memory=3)


def test_a_year_of_memory_needs_no_more_sums_or_reads_than_a_month():
    spectrum = EigenSpectrum(np.geomspace(10, 1, 20), 80.0, 4000, 20)
    month, year = (wiener.recipe(2, memory).plan(spectrum) for memory in (30, 365))
    assert year.max_lag == month.max_lag
    assert len(year.far_lags) < 1.5 * len(month.far_lags)  # a few of the short ones coincide
    reads = []
    for memory in (30, 365):
        counted = support.Counted(trend_and_cycle(n_time=4000).observed, {"time": 500})
        counted.array.denoise.smooth(noise_memory=memory)
        reads.append(counted.reads)
    assert reads[1] <= reads[0]


@pytest.mark.parametrize("memory", [0, 2])
def test_lags_that_the_record_cannot_afford_are_reported(memory):
    with pytest.warns(DenoiseWarning, match="too short for lags=28"):
        trend_and_cycle(n_time=100).observed.denoise.smooth(lags=28, noise_memory=memory)


def test_monthly_anomalies_come_closer_than_with_the_best_tuned_peer():
    panel = Panel(*monthly_run(np.random.default_rng(0), side=10))
    peers = (denoisers.best_rolling_mean, denoisers.best_polynomial, denoisers.best_lfca)
    assert error(panel, 24) < min(panel.error(peer(panel)) for peer in peers)


@pytest.mark.parametrize("memory", [2, 10])
def test_two_members_of_a_climate_run_agree_better(data_dir, memory):
    assert np.mean([error(panel, memory) for panel in real_noise.climate_run(data_dir)]) < 0.09
