import warnings
from functools import cache
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import xdenoise
from tests import support
from tests.models.tiled.fields import error, weather
from xdenoise._cli.main import main
from xdenoise._models.tiled import trial
from xdenoise._models.tiled.labelled import fitting
from xdenoise._runtime import patches

pytestmark = pytest.mark.filterwarnings("ignore::xdenoise.DenoiseWarning")
FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.fixture
def _no_trial(monkeypatch):
    """Trust the tiles, in half the time."""
    monkeypatch.setattr(trial, "hidden_steps", lambda *_: [])


only_tiles = pytest.mark.usefixtures("_no_trial")


@cache
def fitted(method):
    return getattr(weather()[1].denoise, method)(tile=6)


def warnings_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(each.message) for each in caught]


@pytest.mark.parametrize("method", ["smooth", "optimal"])
def test_regional_signal_is_kept_far_better_than_by_the_whole_map(method):
    signal, observed = weather()
    whole = getattr(observed.denoise, method)().denoised
    assert error(fitted(method).denoised, signal) < 0.85 * error(whole, signal)


@pytest.mark.parametrize("method", ["smooth", "optimal"])
def test_the_whole_map_takes_over_where_the_signal_is_a_few_patterns_of_it(method):
    panel = xdenoise.simulate(n_time=300, n_space=96, unstructured_fraction=0.5, rng=0)
    denoise = getattr(panel.observed.denoise, method)
    denoised, diagnostics = denoise(tile=16)
    assert diagnostics.tile_share < 0.2
    assert support.error(denoised, panel) < 1.05 * support.error(denoise().denoised, panel)


@pytest.mark.parametrize("method", ["smooth", "optimal"])
@pytest.mark.parametrize("shuffled", [False, True])
def test_tiles_do_no_harm_where_neighbours_have_nothing_in_common(method, shuffled):
    panel = xdenoise.simulate(
        n_time=300, n_space=256, noise_fraction=0.5, unstructured_fraction=0.8, rng=5
    )
    order = np.random.default_rng(0).permutation(256) if shuffled else slice(None)
    signal, observed = (
        xr.DataArray(each.values[:, order].reshape(300, 16, 16), dims=("time", "y", "x"))
        for each in (panel.signal, panel.observed)
    )
    denoise = getattr(observed.denoise, method)
    assert error(denoise(tile=8).denoised, signal) < 1.05 * error(denoise().denoised, signal)


def test_a_tile_whose_every_cell_has_its_own_signal_keeps_them_all():
    rng = np.random.default_rng(0)
    signal = lfilter([0.3], [1, -0.95], rng.standard_normal((1000, 10, 15)), axis=0)
    observed = xr.DataArray(signal + rng.standard_normal(signal.shape), dims=("time", "y", "x"))
    diagnostics = observed.denoise.smooth(tile=10).diagnostics
    assert diagnostics.local_rank.min() > 90
    assert not diagnostics.removed_holds_signal


@only_tiles
@pytest.mark.parametrize("gaps", [0, 0.05])
def test_single_precision_on_dask_agrees_with_memory(gaps):
    observed = support.lose(weather()[1], gaps).astype("f4")
    expected = observed.denoise.smooth(tile=6, fill_gaps=True).denoised
    found = observed.chunk(lat=5, lon=7).denoise.smooth(tile=6, fill_gaps=True).denoised
    assert found.dtype == "f4"
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("dtype", "unit", "level", "standardize"),
    [
        ("f2", 1, 900, False),
        ("f8", 1e90, 0, False),
        ("f8", 1e-90, 0, False),
        ("f4", 1e-30, 0, True),
    ],
)
def test_the_trial_does_not_depend_on_the_units(dtype, unit, level, standardize):
    observed = (2 * weather()[1][:, :8, :10]).round()
    expected = observed.denoise.optimal(tile=6, standardize=standardize)
    given = (observed * unit + level).astype(dtype)
    denoised, diagnostics = given.denoise.optimal(tile=6, standardize=standardize)
    assert denoised.notnull().all()
    assert diagnostics.tile_share == pytest.approx(float(expected.diagnostics.tile_share), abs=0.01)


@only_tiles
def test_where_the_longitudes_start_and_how_the_latitudes_run_changes_nothing():
    observed = weather()[1]
    turned = observed.roll(lon=7, roll_coords=True)[:, ::-1]
    expected = observed.denoise.optimal(tile=6).denoised
    support.assert_close(turned.denoise.optimal(tile=6).denoised.reindex_like(observed), expected)


@only_tiles
def test_stations_in_any_order_are_fitted_with_their_neighbours():
    def as_stations(grid):
        grid = grid.assign_coords(lat=np.arange(12.0), lon=np.arange(18.0))
        return grid.stack(station=["lat", "lon"]).reset_index("station")[:, order]

    order = np.random.default_rng(0).permutation(12 * 18)
    signal, observed = map(as_stations, weather())
    placed = observed.denoise.optimal(tile=36).denoised
    unplaced = observed.drop_vars(["lat", "lon"]).denoise.optimal(tile=36).denoised
    assert error(placed, signal) < 0.6 * error(unplaced, signal)


@only_tiles
def test_coasts_empty_tiles_gaps_and_weights_leave_no_seam():
    signal, observed = weather()
    observed = support.lose(observed, 0.05)
    observed[:, :7, :7] = np.nan
    observed[40, 5:, 8:17] = np.nan  # a cloud that hides whole tiles
    observed[:, -1, 0] = 3
    weights = xr.ones_like(signal[0], float).where(signal.lon < 240, 0).drop_vars("time")
    denoised = observed.denoise.optimal(tile=6, weights=weights, fill_gaps=True).denoised
    assert (denoised.notnull() == observed.notnull().any("time")).all()
    np.testing.assert_allclose(denoised[:, -1, 0], 3)
    by_cell = error(denoised, signal.where(observed.notnull()), "time")[:-1]
    assert by_cell.mean("lat").max() < 2 * by_cell.mean() < 0.9


@only_tiles
def test_a_cell_of_weight_zero_does_not_steer_its_neighbours():
    observed = weather()[1][:, :6, :9]
    weights = xr.ones_like(observed[0], float).drop_vars("time")
    weights[3, 4] = 0
    spoilt = observed.where(weights > 0, 100 * observed)
    one, other = (da.denoise.optimal(tile=6, weights=weights)[0] for da in (observed, spoilt))
    support.assert_close(one.where(weights > 0), other.where(weights > 0))


@only_tiles
def test_with_standardize_each_cell_may_have_its_own_units():
    observed = weather()[1][:, :6, :9]
    units = 10 ** np.random.default_rng(0).uniform(-2, 2, (6, 9))
    one, other = (
        da.denoise.optimal(tile=6, standardize=True)[0] for da in (observed, observed * units)
    )
    support.assert_close(other / units, one)


@only_tiles
def test_a_dimension_that_the_mapping_leaves_out_stays_whole():
    diagnostics = weather()[1].denoise.optimal(tile={"lon": 6}).diagnostics
    assert diagnostics.tile_cell_count.values.tolist() == [12 * 18] + [12 * 6] * 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tile": 1}, "tile=1 is too small.*Pass tile=2 or more"),
        ({"tile": 3, "rank": 20}, "rank=20 needs 21 cells.*Pass tile=5 or more"),
        ({"tile": 0}, "at least 1.*try tile=10"),
        ({"tile": 2.5}, "must be an integer.*try tile=10"),
        ({"tile": True}, "must be an integer"),
        ({"tile": {"time": 4}}, "names 'time'.*Try tile={'lat': 10, 'lon': 10}"),
        ({"tile": 6, "rank": 100}, "rank=100"),
    ],
)
def test_a_size_that_cannot_work_is_refused_with_one_that_can(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        weather()[1].denoise.optimal(**options)


def test_on_dask_a_task_holds_no_more_cells_for_a_larger_map(monkeypatch):
    monkeypatch.setattr(fitting, "_WHOLE_VALUES", 1)
    monkeypatch.setattr(fitting, "_TRIED_TILES", 3)

    def most_cells(n_cells):
        observed = support.stations(40, n_cells)
        with (
            support.unmerged_chunks(),
            mock.patch.object(patches, "_run_batch", wraps=patches._run_batch) as tasks,
        ):
            denoised = observed.chunk(station=10).denoise.optimal(tile=8).denoised.compute()
        support.assert_close(denoised, observed.denoise.optimal(tile=8).denoised)
        return max(sum(block.shape[1] for block in call.args[2:]) for call in tasks.call_args_list)

    assert most_cells(240) == most_cells(120) <= 5 * 10


def test_the_diagnostics_describe_the_blend():
    observed, (denoised, diagnostics) = weather()[1], fitted("smooth")
    removed = observed - denoised
    removed -= removed.mean("time")
    kept = 1 - removed.var("time") / observed.var("time")
    support.assert_close(diagnostics.local_signal_fraction, kept.clip(0))
    lagged = (removed * removed.shift(time=1)).sum() / (removed**2).sum()
    assert diagnostics.removed_autocorrelation[0] == pytest.approx(lagged)
    assert diagnostics.noise_std.mean() == pytest.approx(1, abs=0.1)


@only_tiles
def test_the_trend_that_is_kept_is_that_of_the_whole_map():
    observed = weather()[1]
    observed = observed + observed.time / 100
    denoised, diagnostics = observed.denoise.optimal(tile=6)
    before, after = (
        np.polyfit(da.time, da.mean(["lat", "lon"]), 1)[0] for da in (observed, denoised)
    )
    assert diagnostics.trend_kept == pytest.approx(after / before)


@only_tiles
def test_what_is_wrong_in_all_tiles_or_in_one_is_said_once():
    signal, observed = weather()
    noise = observed - signal
    (message,) = warnings_of(lambda: noise.denoise.optimal(tile=6, rank=0))
    assert "rank 0" in message
    observed[3, 4, 5] = -9999
    messages = warnings_of(lambda: observed.denoise.optimal(tile=6))
    assert sum("fill value" in message for message in messages) == 1


@only_tiles
def test_quiet_tiles_beside_one_with_signal_are_no_cause_for_a_warning():
    signal, observed = weather()
    observed -= signal
    observed[:, :4, :4] += 3 * np.sin(signal.time / 4)
    assert warnings_of(lambda: observed.denoise.optimal(tile=6)) == []


def test_the_plot_shows_maps_of_the_rank_and_of_the_share_removed():
    figure = fitted("smooth").plot()
    titles = [ax.get_title() for ax in figure.axes]
    plt.close(figure)
    assert titles[:2] == ["Rank of the tiles", "Share removed"]


def test_a_forecast_is_refused():
    with pytest.raises(ValueError, match="tile"):
        weather()[1].denoise.forecast(fitted("optimal").diagnostics)


def test_diagnostics_that_were_cut_are_refused():
    part = {"lat": slice(6)}
    with pytest.raises(ValueError, match="lost cells that their tiles need"):
        weather()[1].isel(part).denoise.apply(fitted("smooth").diagnostics.isel(part))


def test_draws_cover_the_signal_and_do_not_depend_on_the_chunks():
    (signal, observed), diagnostics = weather(), fitted("smooth").diagnostics
    draws = observed.denoise.sample(diagnostics, size=12)
    score = (draws.mean("draw") - signal) / draws.std("draw", ddof=1)
    assert 0.8 < (abs(score) < 1.87).mean() < 0.97  # 90% by Student's law
    lazy = observed.chunk(lat=5).denoise.sample(diagnostics, size=12)
    support.assert_close(lazy[-2:].compute(), draws[-2:])


@only_tiles
def test_the_command_takes_a_size_for_each_dimension(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    observed = weather()[1]
    observed.to_netcdf("in.nc")
    options = ["--dim", "time", "--tile", "lat=8,lon=12", "--output", "out.nc"]
    assert main(["optimal", "in.nc", *options]) == 0
    expected = observed.denoise.optimal(tile={"lat": 8, "lon": 12}).denoised
    support.assert_close(xr.load_dataset("out.nc").z, expected)


def test_a_saved_fit_of_format_3_applies_as_it_did():
    saved = xr.load_dataset(FIXTURES / "format3_tiled.nc")
    case = xr.load_dataset(FIXTURES / "format3_tiled_expected.nc")
    assert saved.sizes["tile"] > 1
    support.assert_close(case.given.denoise.apply(saved), case.expected)
