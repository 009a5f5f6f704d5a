"""The denoisers point to `despike`."""

import warnings

import numpy as np
import pytest

import xdenoise
from tests.models.repair.panels import record, with_gaps


def points_to_despike(array, method=xdenoise.optimal):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        method(array)
    return any("despike" in str(each.message) for each in caught)


def spiked(array):
    return array + 8 * (np.random.default_rng(0).random(array.shape) < 0.005)


@pytest.mark.parametrize("method", [xdenoise.optimal, xdenoise.smooth])
def test_spikes_are_pointed_out_until_they_are_replaced(method):
    array = spiked(with_gaps(record()))
    assert points_to_despike(array, method)
    assert not points_to_despike(array.denoise.despike().denoised, method)


def test_they_are_seen_on_dask_and_on_a_wide_grid():
    assert points_to_despike(spiked(record()).chunk(time=50))
    assert points_to_despike(spiked(record(80, 1000)))


def test_one_huge_spike_in_a_large_record_is_seen():
    array = record(3000, 40)
    array[100, 7] = 500
    assert points_to_despike(array)


@pytest.mark.parametrize("kind", ["heavy tails", "jump", "event", "rain", "one small spike"])
def test_nothing_else_is_taken_for_spikes_that_matter(kind):
    array, rng = record(600, 20), np.random.default_rng(0)
    step = array.time - 300
    changed = {
        "heavy tails": array + rng.standard_t(4, array.shape),
        "jump": array + 100 * (step > 0) * (array.station == "s1"),
        "event": array + 100 * (step == 0),
        "rain": array.copy(data=rng.gamma(0.5, 9, array.shape) * (rng.random(array.shape) < 0.2)),
        "one small spike": array + 5 * (step == 0) * (array.station == "s1"),
    }
    assert not points_to_despike(changed[kind])
