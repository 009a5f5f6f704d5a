"""The result has the input's coordinates and attributes."""

import numpy as np
import pint
import pytest
import xarray as xr

from tests.support import METHODS, assert_close, grid, lose, stations


def curvilinear():
    da = grid().drop_vars(["lat", "lon"]).rename(lat="y", lon="x")
    return da.assign_coords(
        lat=(("y", "x"), np.arange(24.0).reshape(4, 6), {"units": "degrees_north"}),
        source=("time", ["0001"] * 150),
        height=((), 2.0, {"units": "m"}),
    )


INPUTS = {
    "descending latitudes": grid,
    "2-D and non-index coordinates": curvilinear,
    "MultiIndex": lambda: grid().stack(cell=("lat", "lon")),
    "360-day calendar": lambda: grid().assign_coords(
        time=xr.date_range("2001", periods=150, calendar="360_day", use_cftime=True)
    ),
    "no coordinates": lambda: grid().drop_vars(["time", "lat", "lon"]),
    "time last": lambda: grid().transpose("lon", "lat", "time"),
    "uneven numbers as time": lambda: grid().assign_coords(time=np.arange(150.0) ** 1.5),
    "unsorted stations": lambda: stations().assign_coords(station=np.arange(24) * 7 % 24),
}


@pytest.mark.parametrize("chunks", [None, {"time": (50, 49, 51)}])
@pytest.mark.parametrize("kind", INPUTS)
def test_labels_are_kept_and_the_input_is_not_touched(kind, chunks):
    da = INPUTS[kind]() if chunks is None else INPUTS[kind]().chunk(chunks)
    before = da.copy(deep=True)
    denoised, diagnostics = da.denoise.optimal()
    xr.testing.assert_identical(denoised.copy(data=da.data), before)
    xr.testing.assert_identical(da, before)
    assert denoised.chunks == da.chunks
    assert {k: type(v) for k, v in denoised.indexes.items()} == {
        k: type(v) for k, v in da.indexes.items()
    }
    expected = np.sort(stations().denoise.optimal().denoised.values, axis=None)
    np.testing.assert_allclose(np.sort(denoised.values, axis=None), expected)
    assert not set(diagnostics.variables) & set(dir(xr.Dataset))
    assert all("long_name" in variable.attrs for variable in diagnostics.data_vars.values())
    assert all(isinstance(value, str | int | float) for value in diagnostics.attrs.values())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("lost", [0, 0.1])
def test_a_read_only_array_is_accepted(method, lost):
    da = lose(stations(), lost)
    expected = METHODS[method](da).denoised
    da.values.flags.writeable = False
    assert_close(METHODS[method](da).denoised, expected)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("shape", [(150, 24), (96, 120)])
@pytest.mark.parametrize(
    ("dtype", "result"),
    [("u1", "f8"), ("i2", "f8"), (">i4", "f8"), ("f2", "f2"), (">f4", "f4"), (">f8", "f8")],
)
def test_floats_keep_their_width_and_integers_become_floats(dtype, result, shape, lazy):
    da = (10 * (stations(*shape) - 268)).astype(dtype)
    denoised = (da.chunk(time=40) if lazy else da).denoise.optimal().denoised
    assert denoised.dtype == denoised.compute().dtype == result
    expected = da.astype(float).denoise.optimal().denoised
    np.testing.assert_allclose(denoised, expected, rtol=max(np.finfo(result).eps, 1e-9))


def test_float32_with_a_large_offset_loses_nothing():
    da = (101_325 + 35 * (stations() - 280)).astype("f4")
    expected = (da.astype(float) - 101_325).denoise.optimal().denoised
    found = da.denoise.optimal().denoised.astype(float) - 101_325
    assert_close(found, expected, atol=np.spacing(np.float32(101_325)))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_pint_array_keeps_its_unit(lazy):
    registry = pint.UnitRegistry(force_ndarray_like=True)
    da = stations().drop_attrs().chunk(time=40) if lazy else stations().drop_attrs()
    wrapped = da.copy(data=registry.Quantity(da.data, "degC"))
    denoised, diagnostics = wrapped.denoise.optimal()
    assert denoised.data.units == registry.degC
    assert getattr(denoised.data.magnitude, "chunks", None) == da.chunks
    assert diagnostics.time_mean.units == "degree_Celsius"
    np.testing.assert_allclose(denoised.data.magnitude, da.denoise.optimal().denoised)
    with pytest.raises(ValueError, match="kelvin"):
        da.copy(data=wrapped.data.to("K")).denoise.apply(diagnostics)


@pytest.mark.parametrize("decoded", [True, False])
def test_stale_packing_and_ranges_are_dropped(tmp_path, decoded):
    da = stations().assign_attrs(actual_range=[270, 290], valid_min=-30000)
    da.encoding = {"dtype": "i2", "scale_factor": 1e-3, "add_offset": 280, "_FillValue": -32768}
    lose(da, 0.02).drop_encoding().to_netcdf(tmp_path / "in.nc", encoding={"tas": da.encoding})
    packed = xr.load_dataarray(tmp_path / "in.nc", mask_and_scale=decoded)
    before = dict(packed.encoding), dict(packed.attrs)
    denoised = packed.denoise.optimal().denoised
    assert denoised.attrs == stations().attrs
    assert not {"dtype", "scale_factor", "add_offset", "_FillValue"} & denoised.encoding.keys()
    assert (packed.encoding.keys(), packed.attrs.keys()) == (before[0].keys(), before[1].keys())
    assert_close(denoised, lose(da, 0.02).denoise.optimal().denoised, atol=0.01)


def test_no_diagnostic_takes_the_inputs_units_by_accident():
    def with_units(**options):
        found = stations().denoise.optimal(**options).diagnostics
        return {name for name, variable in found.items() if "units" in variable.attrs}

    assert with_units() == {"time_mean", "noise_std", "factors", "noise_factors"}
    assert with_units(standardize=True) == {"time_mean", "noise_std"}
