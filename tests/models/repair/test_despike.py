import numpy as np
import pytest

import xdenoise
from tests.models.repair.panels import record, with_gaps
from xdenoise._models.repair.process.spikes import events


def marked(array, **options):
    return np.argwhere(array.denoise.despike(**options).diagnostics.is_spike.values).tolist()


def test_spikes_are_replaced_and_all_else_comes_back_bit_for_bit():
    truth = record()
    array, spikes = with_gaps(truth), np.zeros(truth.shape, bool)
    spikes[[0, 50, 50, 120, 200, 299], [1, 2, 6, 3, 0, 7]] = True
    array.values[spikes] = truth.values[spikes] + [6, 4, -4, 1e6, -3, 6]
    before = array.copy(deep=True)
    cleaned, diagnostics = array.denoise.despike()
    assert array.values.tobytes() == before.values.tobytes()
    np.testing.assert_array_equal(diagnostics.is_spike, spikes)
    assert cleaned.values[~spikes].tobytes() == array.values[~spikes].tobytes()
    assert (abs(cleaned - truth) < 4 * diagnostics.standard_error).values[spikes].all()
    np.testing.assert_array_equal(diagnostics.standard_error.isnull(), array.isnull())


def test_gaps_are_filled_on_request_and_are_no_spikes():
    array = with_gaps(record())
    cleaned, diagnostics = array.denoise.despike(fill_gaps=True)
    np.testing.assert_allclose(cleaned, array.denoise.fill().denoised)
    assert not diagnostics.is_spike.any()


@pytest.mark.parametrize("length", [2, 3])
def test_a_short_burst_is_replaced_whole(length):
    array = record()
    array[100 : 100 + length, 4] += 15
    assert marked(array) == [[100 + at, 4] for at in range(length)]


@pytest.mark.filterwarnings("ignore:.*far from what its model expects")
@pytest.mark.parametrize("size", [3, -10, 100])
@pytest.mark.parametrize("n_cells", [1, 8])
def test_a_lasting_jump_is_no_spike(size, n_cells):
    array = record(400, n_cells)
    array[150:, 0] += size
    assert marked(array) == []


def test_a_jump_beside_a_gap_is_no_spike():
    array = record(400)
    array[150:, 0] += 10
    array[[148, 151], 0] = np.nan
    assert marked(array) == []


@pytest.mark.parametrize("lasts", [1, 400])
@pytest.mark.parametrize("stations_per_step", [5, 20])
def test_a_front_that_passes_many_stations_is_no_spike(lasts, stations_per_step):
    array = record(400, 20)
    for station in range(20):
        start = 200 + station // stations_per_step
        array[start : start + lasts, station] -= 5
    assert marked(array) == []


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_front_is_no_spike_though_the_fit_hides_some_of_its_values(seed):
    array = record(400, 20, seed)
    array.values[200 + np.arange(20) // 5, np.arange(20)] -= 5
    assert marked(array) == []


def test_a_higher_threshold_marks_less():
    array = record()
    array[100, 1] += 3
    array[200, 2] += 12
    assert marked(array) == [[100, 1], [200, 2]]
    assert marked(array, threshold=25) == [[200, 2]]


@pytest.mark.parametrize("shape", [(40, 500), (400, 50), (3000, 5)])
@pytest.mark.parametrize("share", [0, 0.2])
def test_gaussian_data_have_no_spikes(shape, share):
    array = xdenoise.simulate(n_time=shape[0], n_space=shape[1], rank=2, rng=3).observed
    assert marked(with_gaps(array, share)) == []


def test_showers_are_no_spikes():
    rng, wet = np.random.default_rng(0), record(2000, 10)
    rain = (wet - wet.quantile(0.93, "time")).clip(0) * rng.gamma(1, 3, wet.shape)
    assert len(marked(rain.round(1))) < 0.01 * (rain > 0).sum()


def test_a_spike_on_the_step_of_a_front_is_no_part_of_it():
    values = np.random.default_rng(0).normal(size=(10, 200))
    values[:5, 100:] += 10
    values[7, 100] = 500
    assert np.flatnonzero(~events(values)[:, 100]).tolist() == [7]
    assert not events(values)[:, :100].any()
