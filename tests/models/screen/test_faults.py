import numpy as np
import pytest
import xarray as xr

from benchmarks import screen_cases as cases
from tests.models.screen.networks import air, labelled, removed, words

FAULTS = {
    "code": (3, lambda x: x * 0 - 9999, "out_of_bounds"),
    "overflow": (200, lambda x: x * 0 + 7999, "out_of_bounds"),
    "stuck": (30, lambda x: x * 0 + x[0], "stuck"),
    "stuck for most of the record": (1400, lambda x: x * 0 + x[0], "stuck"),
    "zeros": (5, lambda x: x * 0, "stuck"),
    "spike": (1, lambda x: x + 15, "spike"),
    "fahrenheit": (60, lambda x: 1.8 * x + 32, "episode"),
}


@pytest.mark.parametrize("n_cells", [1, 2, 8])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_flagged_by_its_kind_and_nothing_else_changes(fault, n_cells):
    length, spoil, kind = FAULTS[fault]
    da, at = air(n_cells=n_cells), (slice(500, 500 + length), 0)
    da[at] = spoil(da.values[at])
    cleaned, diagnostics = da.denoise.screen()
    expected = np.full(da.shape, "good", object)
    expected[at] = kind
    np.testing.assert_array_equal(words(diagnostics.flag), expected)
    xr.testing.assert_identical(cleaned, da.where(expected == "good"))


@pytest.mark.parametrize("n_cells", [2, 3, 8])
@pytest.mark.parametrize("steps", [slice(500), slice(700, 1300), slice(1500, None)])
def test_a_wrong_unit_for_a_quarter_of_the_record_does_not_become_the_norm(steps, n_cells):
    truth = air(n_cells=n_cells)
    da = truth.copy()
    da[steps, 0] = 1.8 * da[steps, 0] + 32
    np.testing.assert_array_equal(removed(da), da != truth)


def test_a_noisy_spell_is_found_and_its_ends_are_kept_tight():
    da = air()
    da[500:590, 2] += 2 * np.random.default_rng(1).standard_normal(90)
    found = removed(da)
    assert found[500:590, 2].mean() > 0.85
    assert found.sum() - found[500:590, 2].sum() <= 3


def test_frequent_spikes_neither_hide_each_other_nor_take_the_values_between():
    da, rng = air(), np.random.default_rng(1)
    spiked = (rng.random(da.shape) < 0.05) & (np.arange(8) == 0)
    found = removed(da + spiked * rng.choice([-1, 1], da.shape) * rng.uniform(5, 15, da.shape))
    assert found[spiked].mean() > 0.9
    assert found[~spiked].sum() < 0.1 * spiked.sum()


def test_a_dropout_may_take_two_steps_to_fall():
    da = labelled(10 * cases.red(np.random.default_rng(0), (3000, 3), 0.9995))
    da[500:508, 0] -= [4, 8, 8, 8, 8, 8, 8, 4]
    assert np.argwhere(removed(da)).tolist() == [[step, 0] for step in range(500, 508)]


def test_a_departure_that_single_values_are_too_noisy_to_show_is_found():
    rng = np.random.default_rng(0)
    da = labelled(rng.standard_normal((3000, 1)) + rng.standard_normal((3000, 8)))
    da[1000:1100, 3] += 2.5
    found = removed(da)
    assert found[1000:1100, 3].mean() > 0.9
    assert found.sum() < 110


def test_a_drift_is_found_if_a_cleaning_ends_it():
    da = air()
    da[500:800, 0] += np.linspace(0, 20, 300)
    assert removed(da)[600:800, 0].all()


def test_a_value_held_during_a_calibration_is_stuck():
    da = air()
    da[501:503, 0] = da[500, 0].item()
    da[503:, 0] += 9
    assert words(da.denoise.screen().diagnostics.flag)[500:503, 0].tolist() == ["stuck"] * 3


def test_a_code_is_found_when_all_stations_have_it_and_when_one_has_nothing_else():
    da = air()
    da[500:510] = da[:, 3] = -999.9
    np.testing.assert_array_equal(removed(da.astype("f4").astype(float)), da < -999)


def test_a_pressure_of_999_is_no_code():
    da = (air() + 990).round(1)
    assert (da == 999).any()
    assert not removed(da)[da == 999].any()


@pytest.mark.parametrize("name", ["level", "turbidity", "conductivity"])
def test_spikes_are_found_between_floods(name):
    rng = np.random.default_rng(3)
    truth = cases.flashy(rng)[name]
    spiked = rng.random(truth.shape) < 0.002
    found = removed(labelled(truth * np.where(spiked, rng.choice([0.3, 3], truth.shape), 1)))
    assert found[spiked].mean() > 0.9
    assert spiked[found].mean() > 0.8


@pytest.mark.parametrize(("factor", "dtype"), [(1, "f2"), (1e22, "f4")])
def test_narrow_floats_and_huge_units_are_screened_as_others_are(factor, dtype):
    da = air(300)
    da[50:80, 1] = da[50, 1].item()
    assert removed((factor * da).astype(dtype)).sum(axis=0).tolist() == [0, 30, 0, 0, 0, 0, 0, 0]


def test_a_higher_threshold_flags_less():
    da = air()
    da[500, 0] += 4
    assert removed(da).sum() == 1
    assert not removed(da, threshold=30).any()
