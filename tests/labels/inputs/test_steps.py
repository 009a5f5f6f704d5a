"""Stations that do not share one time axis."""

import numpy as np
import pytest
import xarray as xr

from tests.support import assert_close, stations
from xdenoise import DenoiseWarning
from xdenoise._labels.inputs.steps import runs_backwards


def own_times(hours_apart, cftime=False):
    da = stations().rename(time="obs")
    hours = xr.date_range("2001", periods=150 * 24 + 24 * hours_apart, freq="h", use_cftime=cftime)
    times = hours.values[24 * np.arange(150)[:, None] + hours_apart * (np.arange(24) % 2)]
    return da.drop_vars("obs").assign_coords(time=(da.dims, times))


@pytest.mark.parametrize("cftime", [False, True])
def test_stations_with_their_own_times_are_told_to_align(cftime):
    with pytest.warns(DenoiseWarning, match="'time' that differs between stations.*swap_dims"):
        own_times(48, cftime).denoise.optimal(dim="obs")
    with pytest.raises(ValueError, match=r"coordinate over \('obs', 'station'\).*swap_dims"):
        own_times(48, cftime).denoise.optimal()


def test_own_times_are_found_among_the_data_variables_too():
    with pytest.warns(DenoiseWarning, match="'time' that differs between stations"):
        own_times(48).to_dataset().reset_coords().denoise.optimal(dim="obs")


def test_new_data_along_another_dimension_are_told_to_swap():
    fit = stations().denoise.optimal().diagnostics
    with pytest.raises(ValueError, match=r"swap_dims\({'obs': 'time'}\)"):
        stations().swap_dims(time="obs").denoise.apply(fit)


def test_times_within_a_step_of_each_other_are_shared():
    found = own_times(2).denoise.optimal(dim="obs").denoised
    np.testing.assert_allclose(found, stations().denoise.optimal().denoised)


def test_auxiliary_times_out_of_order_draw_a_warning():
    da = stations().swap_dims(time="obs").roll(obs=75, roll_coords=True)
    with pytest.warns(DenoiseWarning, match=r"not sorted.*sortby\('time'\)"):
        da.denoise.optimal(dim="obs")


@pytest.mark.parametrize("dim", ["time", "obs"])
def test_a_ragged_array_is_told_how_to_unpack(dim):
    da = stations()
    ragged = xr.Dataset(
        {
            "tas": ("obs", da.values.T.ravel()),
            "row_size": ("instance", np.full(24, 150), {"sample_dimension": "obs"}),
        },
        {"time": ("obs", np.tile(da.time, 24))},
    )
    with pytest.raises(ValueError, match=r"ragged array.*set_index.*unstack"):
        ragged.denoise.optimal(dim=dim)
    named = ragged.tas.assign_coords(station=("obs", np.repeat(da.station.values, ragged.row_size)))
    assert_close(named.set_index(obs=["time", "station"]).unstack("obs"), da)


def test_iso_stamps_with_offsets_are_ordered_as_instants():
    def with_stamps(*clocks):
        return stations()[:2].assign_coords(time=[f"2021-10-31T{clock}" for clock in clocks])

    assert not runs_backwards(with_stamps("02:30+02:00", "02:00+01:00"), "time")
    with pytest.raises(ValueError, match=r"repeated: 2021-10-31T02:00\+01:00"):
        runs_backwards(with_stamps("03:00+02:00", "02:00+01:00"), "time")
