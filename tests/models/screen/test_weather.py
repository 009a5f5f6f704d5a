import numpy as np
import pytest

from benchmarks import screen_cases as cases
from tests.models.screen.networks import air, labelled, removed


@pytest.mark.parametrize("n_cells", [1, 5])
def test_dry_spells_nights_calm_saturation_ice_and_coarse_values_stay(n_cells):
    records = cases.weather(np.random.default_rng(1), n_cells=n_cells)
    shares = {name: removed(labelled(values)).mean() for name, values in records.items()}
    assert max(shares.values()) < 1 / 2000, shares


@pytest.mark.parametrize(("n_cells", "recession"), [(1, 12), (2, 4), (4, 2), (4, 40)])
def test_floods_that_one_station_sees_stay(n_cells, recession):
    records = cases.flashy(np.random.default_rng(1), n_cells=n_cells, recession=recession)
    for values in records.values():
        found = removed(labelled(values))
        assert found.mean() < 1 / 1000
        departures = np.abs(values - np.median(values, axis=0))
        assert not found[departures >= np.quantile(departures, 0.99, axis=0)].any()


@pytest.mark.parametrize(("n_cells", "n_seeing"), [(2, 2), (3, 3), (8, 3), (8, 8), (40, 3)])
def test_a_sudden_event_that_several_stations_see_stays(n_cells, n_seeing):
    da, sizes = air(n_cells=n_cells), np.linspace(11, 19, n_seeing)
    da[700:740, :n_seeing] -= sizes
    da[1200, :n_seeing] += sizes
    assert not removed(da).any()


def test_a_front_that_passes_the_stations_in_turn_stays():
    da = air()
    for cell in range(4):
        da[700 + 3 * cell : 760 + 3 * cell, cell] += 25
    assert not removed(da).any()


@pytest.mark.parametrize("steps", [slice(900), slice(700, 1200), slice(1500, None)])
def test_a_modest_lasting_shift_is_left_for_homogenize(steps):
    da = air()
    da[steps, 0] += 4
    assert not removed(da).any()


def test_a_value_at_which_many_cells_rest_is_not_stuck():
    da = air()
    thawing = abs(da - 10) < 3
    assert not removed(da.where(~thawing, 10))[thawing].any()


@pytest.mark.parametrize("share", [0, 0.3, 0.7])
def test_gaps_alone_cause_next_to_no_flags(share):
    da = air(seed=2)
    assert removed(da.where(np.random.default_rng(0).random(da.shape) > share)).mean() < 1 / 2000


def test_constant_empty_and_copied_cells_stay():
    da = air()
    da[:, 0], da[:, 1], da[:, 2:6] = 3, np.nan, da.values[:, [7]]
    assert not removed(da).any()
    assert not removed(da * 0).any()
