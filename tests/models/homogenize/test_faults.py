"""What is found, and what is left alone."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import xdenoise
from tests.models.homogenize.networks import adjusted_stations, jumped, network, rain, rms


def test_jumps_are_dated_sized_and_blamed_on_the_right_station():
    truth = network()
    raw = jumped(truth, (1, 150, 1.5), (1, 420, -2), (4, 300, 1.2))
    result = raw.denoise.homogenize()
    events = result.events()
    assert events.station.tolist() == ["S1", "S1", "S4"]
    assert events.start.tolist() == events.end.tolist() == list(truth.time.values[[150, 420, 300]])
    assert (abs(events["size"] - [1.5, -2, 1.2]) < 3 * events.standard_error).all()
    assert rms(result.denoised - truth) < 0.05
    np.testing.assert_allclose(result.denoised - raw, result.diagnostics.adjustment, atol=1e-12)
    assert not result.diagnostics.adjustment[420:].any()
    healthy = [0, 2, 3, 5, 6]
    assert result.denoised[:, healthy].values.tobytes() == raw[:, healthy].values.tobytes()


def test_standard_errors_match_the_scatter_of_the_sizes():
    jumps = [(station, 60 + 12 * station, 1.5) for station in range(40)]
    events = jumped(network(n_stations=40), *jumps).denoise.homogenize().events()
    assert 0.5 < rms((events["size"] - 1.5) / events.standard_error) < 1.4


def test_a_jump_far_above_the_noise_is_removed_whole():
    truth = network()
    result = jumped(truth, (2, 200, 1000)).denoise.homogenize()
    assert adjusted_stations(result) == [2]
    assert rms((result.denoised - truth)[:, 2]) < 0.1


def test_of_two_near_twins_the_one_that_jumped_is_blamed():
    truth = network()
    truth[:, 1] = truth[:, 0] + np.random.default_rng(2).normal(0, 0.05, 600)
    for guilty in (0, 1):
        assert adjusted_stations(jumped(truth, (guilty, 300, 1)).denoise.homogenize()) == [guilty]


def test_a_short_level_is_found_though_neither_end_stands_out_alone():
    result = jumped(network(1200), (3, 500, 1), (3, 512, -1)).denoise.homogenize()
    assert result.events().start.dt.year.tolist() == [1991, 1992]


def test_a_jump_may_differ_by_season():
    truth = network()
    size = 0.5 + np.cos(2 * np.pi * truth.time.dt.month[:300] / 12)
    result = jumped(truth, (2, 300, size)).denoise.homogenize()
    assert len(result.events()) == 1
    assert rms((result.denoised - truth)[:, 2]) < 0.1


def test_a_drift_is_removed_unless_stations_have_trends_of_their_own():
    truth = network()
    raw = truth.copy()
    raw[:, 2] += 1.5 * np.linspace(-1, 0, 600)
    result = raw.denoise.homogenize()
    assert result.events().kind.tolist() == ["drift"]
    assert rms((result.denoised - truth)[:, 2]) < 0.15
    xr.testing.assert_identical(raw.denoise.homogenize(own_trends=True).denoised, raw)


def test_own_trends_stay_while_a_jump_goes():
    truth = network(freq="D") + np.arange(600)[:, None] * np.linspace(-0.03, 0.03, 7)
    result = jumped(truth, (5, 250, 2)).denoise.homogenize(own_trends=True)
    assert adjusted_stations(result) == [5]
    assert rms((result.denoised - truth)[:, 5]) < 0.15


def test_the_trend_of_the_network_survives_jumps_that_all_go_one_way():
    truth = network()
    raw = jumped(truth, *[(station, 80 + 70 * station, 1) for station in range(7)])
    error = (raw.denoise.homogenize().denoised - truth).mean("station")
    assert abs(np.polyfit(np.linspace(0, 1, 600), error, 1)[0]) < 0.15  # 1.1 in the raw data


@pytest.mark.parametrize("felt_by", [4, 8, 16])
def test_a_shift_that_neighbours_feel_stays_while_a_jump_of_its_own_goes(felt_by):
    truth = network(n_stations=16)
    truth[:, :4] += np.random.default_rng(1).normal(0, 0.3, (600, 1))  # they lie close together
    truth[350:, :felt_by] += np.linspace(2, 1, felt_by)
    result = jumped(truth, (1, 150, 1.5)).denoise.homogenize()
    assert result.events().station.tolist() == ["S1"]
    assert rms((result.denoised - truth)[:, 1]) < 0.1


def test_departures_that_wander_are_not_taken_for_jumps():
    wander = lfilter([0.1], [1, -0.97], np.random.default_rng(1).normal(size=(2000, 20)), axis=0)
    assert len(adjusted_stations((network(2000, 20, freq="D") + wander).denoise.homogenize())) <= 1


def test_spikes_and_gaps_stay_and_mislead_nothing():
    truth, rng = network(), np.random.default_rng(1)
    truth += rng.choice([-30, 0, 30], truth.shape, p=[0.005, 0.98, 0.015])
    truth = truth.where(rng.random(truth.shape) > 0.1)
    truth[:250, 0] = truth[400:, 1] = truth[280:320, 2] = truth[100] = np.nan
    result = jumped(truth, (2, 300, 1)).denoise.homogenize()
    assert adjusted_stations(result) == [2]
    xr.testing.assert_equal(result.denoised.isnull(), truth.isnull())
    assert rms((result.denoised - truth)[320:, 2]) < 0.15  # a step or two may be misdated
    assert rms((result.denoised - truth)[:280, 2]) < 0.1


def test_an_unmasked_fill_value_is_reported_and_misleads_nothing():
    raw = jumped(network(), (2, 300, 1))
    raw[50, 4] = 1e20
    with pytest.warns(xdenoise.DenoiseWarning, match="fill value"):
        assert adjusted_stations(raw.denoise.homogenize()) == [2]


def test_a_station_is_compared_with_lesser_neighbours_before_its_best_ones_start():
    truth = network(n_stations=16)
    truth[:, :12] += np.random.default_rng(2).normal(0, 0.7, (600, 1))
    truth[:300, 1:12] = np.nan
    events = jumped(truth, (0, 150, 3)).denoise.homogenize().events()
    assert events[["station", "start"]].values.tolist() == [["S0", truth.time.values[150]]]


def test_copies_of_a_station_and_a_constant_one_do_no_harm():
    truth = network()
    truth[:, 1], truth[:, 2], truth[:, 6] = truth[:, 0], truth[:, 0], 5
    with pytest.warns(xdenoise.DenoiseWarning, match="unchanged at 1 of 7 stations"):
        assert adjusted_stations(jumped(truth, (4, 300, 1)).denoise.homogenize()) == [4]


@pytest.mark.parametrize(("freq", "dry"), [("MS", 0), ("D", 0.6)])
def test_amounts_get_a_factor(freq, dry):
    truth = rain(2000, freq=freq, dry=dry)
    raw = truth.copy()
    raw[:900, 3] *= 1.8
    result = raw.denoise.homogenize()
    (event,) = result.events().itertuples()
    assert event.factor == pytest.approx(1 / 1.8, rel=0.04)
    assert event.size == pytest.approx(-0.8 * float(truth[:, 3].mean()), rel=0.15)
    np.testing.assert_allclose(result.denoised[:880, 3], event.factor * raw[:880, 3])
    xr.testing.assert_equal(result.denoised > 0, truth > 0)


@pytest.mark.parametrize(
    ("attrs", "is_factor"),
    [
        ({}, 0),
        ({"units": "K"}, 0),
        ({"units": "knots"}, 1),
        ({"standard_name": "precipitation_amount"}, 1),
    ],
)
def test_the_metadata_say_what_is_an_amount_where_the_values_do_not(attrs, is_factor):
    da = (network(120) + 20).drop_attrs().assign_attrs(attrs)
    assert da.denoise.homogenize().diagnostics.is_factor == is_factor
    assert not (da - 25).assign_attrs(attrs).denoise.homogenize().diagnostics.is_factor


def test_too_few_stations_come_back_unchanged_with_the_reason():
    raw = jumped(network(n_stations=2), (0, 300, 3))
    with pytest.warns(xdenoise.DenoiseWarning, match="too few stations"):
        result = raw.denoise.homogenize()
    xr.testing.assert_identical(result.denoised, raw)
    assert result.events().empty


def test_unrelated_stations_come_back_unchanged_with_the_reason():
    walks = network().copy(data=np.random.default_rng(0).normal(size=(600, 7)).cumsum(axis=0))
    with pytest.warns(xdenoise.DenoiseWarning, match="stations are unrelated"):
        xr.testing.assert_identical(walks.denoise.homogenize().denoised, walks)
