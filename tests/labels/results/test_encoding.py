"""What is written is what was computed."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

from tests.support import assert_close, stations, truth

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*[Zz]arr", "ignore:.*[Cc]onsolidated", "ignore:.*Numcodecs"
)


@pytest.mark.parametrize("codec", ["Quantize", "BitRound", "AsType"])
def test_a_lossy_zarr_filter_goes_and_compression_stays(tmp_path, codec):
    import numcodecs

    lossy = {"Quantize": (1, "f8"), "BitRound": (14,), "AsType": ("f4", "f8")}[codec]
    encoding = {"filters": [getattr(numcodecs, codec)(*lossy)], "compressors": [numcodecs.Zlib(3)]}
    stations().to_dataset().to_zarr(tmp_path / "in", zarr_format=2, encoding={"tas": encoding})
    denoised = xr.open_zarr(tmp_path / "in").denoise.optimal().denoised.compute()
    denoised.to_zarr(tmp_path / "out", zarr_format=2)
    written = xr.open_zarr(tmp_path / "out")
    xr.testing.assert_equal(written, denoised)
    assert written.tas.encoding["compressors"] == (numcodecs.Zlib(3),)


@pytest.mark.parametrize(
    ("before", "after"), [(35, None), (None, 35), ((60, 30, 60), None)], ids=str
)
def test_a_result_from_zarr_is_written_with_any_chunks(tmp_path, before, after):
    dataset = stations().assign_coords(hour=("time", np.arange(150))).to_dataset()
    dataset.assign(count=dataset.hour.variable).chunk(time=30).to_zarr(tmp_path / "in")
    opened = xr.open_zarr(tmp_path / "in")
    denoised = (opened.chunk(time=before) if before else opened).denoise.optimal().denoised
    (denoised.chunk(time=after) if after else denoised).to_zarr(tmp_path / "out")
    assert_close(
        xr.open_zarr(tmp_path / "out").tas.drop_vars("hour"), stations().denoise.optimal()[0]
    )
    assert opened.hour.encoding["chunks"] == (30,)


@pytest.mark.parametrize("as_dataset", [False, True])
@pytest.mark.parametrize(
    ("dtype", "units", "kept"),
    [
        ("i2", "minutes since 2001-01-01", False),
        ("f4", "seconds since 1900-01-01", False),
        ("i4", "seconds since 1900-01-01", False),
        ("i2", "days since 2001-01-01", True),
    ],
)
def test_a_time_type_is_widened_only_if_it_cannot_hold_the_stamps(
    tmp_path, dtype, units, kept, as_dataset
):
    da = stations()
    da.time.encoding = {"dtype": np.dtype(dtype), "units": units}
    denoised = (da.to_dataset() if as_dataset else da).denoise.optimal().denoised
    denoised.to_netcdf(tmp_path / "out.nc")
    written = xr.load_dataset(tmp_path / "out.nc").time
    xr.testing.assert_equal(written, da.time)
    assert (written.encoding["dtype"] == dtype) == kept
    assert da.time.encoding["dtype"] == dtype


def test_the_first_files_narrow_types_do_not_cut_what_passes_through(tmp_path):
    dataset = stations().to_dataset()
    dataset["count"] = xr.Variable("time", 1000 * np.arange(150), encoding={"dtype": "i2"})
    dataset["source"] = xr.Variable("time", ["a", "longer"] * 75, encoding={"dtype": "U1"})
    dataset.denoise.optimal().denoised.to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_equal(
        xr.load_dataset(tmp_path / "out.nc").drop_vars("tas"), dataset.drop_vars("tas")
    )


@pytest.mark.filterwarnings("ignore:.*has rank 0", "ignore:.*is constant")
@pytest.mark.parametrize("method", ["optimal", "smooth", "pca"])
@pytest.mark.parametrize("values", [stations().values, truth().noise.values, np.ones((150, 24))])
def test_diagnostics_can_be_written_as_classic_netcdf(tmp_path, values, method):
    da = stations().copy(data=values)
    da.time.encoding = {"dtype": np.dtype("i8"), "units": "seconds since 1900-01-01"}
    denoised, fit = getattr(da.denoise, method)(
        **{"rank": 12} if method == "pca" and values[0, 0] > 9 else {}
    )
    fit.to_netcdf(tmp_path / "fit.nc", format="NETCDF3_CLASSIC")
    reopened = xr.load_dataset(tmp_path / "fit.nc")
    xr.testing.assert_equal(reopened, fit)
    assert_close(da.denoise.apply(reopened), denoised)


@pytest.mark.parametrize(
    ("history", "lines"),
    [(None, []), ("é\n".encode(), ["é"]), (np.array([b"a", b"b"]), ["a", "b"]), (3, ["3"])],
)
def test_history_gets_one_line_of_text(history, lines):
    dataset = xr.Dataset({"a\nb": stations()}, attrs={"history": history})
    *earlier, line = dataset.denoise.optimal().denoised.history.splitlines()
    assert earlier == lines
    assert line.endswith(r"on a\nb")


def test_a_range_in_packed_numbers_is_unpacked_with_the_variable_that_passes_through(tmp_path):
    packed = {"scale_factor": 0.5, "add_offset": 300.0, "valid_range": np.int16([-10, 10])}
    raw = xr.Dataset({"tas": stations().assign_attrs(ancillary_variables="first_guess")})
    raw["first_guess"] = raw.tas.dims, np.full(raw.tas.shape, 4, "int16"), packed
    given = xr.decode_cf(raw)
    given.denoise.optimal().denoised.to_netcdf(tmp_path / "out.nc")
    with netCDF4.Dataset(tmp_path / "out.nc") as file:  # it masks what lies outside the range
        written = file["first_guess"]
        assert (written[0, 0], written.valid_min, written.valid_max) == (302, 295, 305)
    assert list(given.first_guess.attrs) == ["valid_range"]


@pytest.mark.filterwarnings("ignore:.*multiple fill values")
def test_gaps_and_codes_survive_xarrays_writer(tmp_path):
    stations().to_netcdf(tmp_path / "in.nc", encoding={"tas": {"_FillValue": None}})
    with netCDF4.Dataset(tmp_path / "in.nc", "a") as file:
        file["tas"].missing_value, file["tas"][5, 2] = -999.0, -999
        file.createVariable("altitude", "f4", ("station",))[:20] = 10
        file.createVariable("count", "i2", ("time",))[:] = np.resize([1, -8, -9], 150)
        file["count"].missing_value = np.int16([-8, -9])
        for name, fill in (("bits", None), ("gappy_bits", -1)):
            file.createVariable(name, "i1", ("time",), fill_value=fill)[:] = -56
            file[name]._Unsigned = "true"
    xr.load_dataset(tmp_path / "in.nc").denoise.optimal().denoised.to_netcdf(tmp_path / "out.nc")
    with netCDF4.Dataset(tmp_path / "in.nc") as given, netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert file["tas"]._FillValue == file["tas"].missing_value == file["tas"][:].data[5, 2]
        for name in ("altitude", "count", "bits", "gappy_bits"):
            assert file[name][:].dtype == given[name][:].dtype
            assert file[name][:].tolist() == given[name][:].tolist()


@pytest.mark.parametrize("dtype", ["i4", "f8"])
def test_months_of_a_360_day_calendar_can_be_written(tmp_path, dtype):
    attrs = {"units": "months since 1960-01-01", "calendar": "360_day"}
    counted = stations().assign_coords(time=("time", np.arange(150, dtype=dtype), attrs))
    dated = xr.decode_cf(counted.to_dataset()).tas
    for name, written in zip("ab", dated.denoise.optimal(), strict=True):
        written.to_netcdf(tmp_path / name)
        xr.testing.assert_equal(xr.load_dataset(tmp_path / name).time, dated.time)


def test_diagnostics_have_no_int64_and_no_fill_value_on_a_coordinate(tmp_path):
    da = stations().assign_coords(station=np.arange(24.0))
    da.time.encoding = {"dtype": np.dtype("i4"), "units": "days since 2001-01-01"}
    da.denoise.optimal().diagnostics.to_netcdf(tmp_path / "fit.nc")
    with netCDF4.Dataset(tmp_path / "fit.nc") as file:
        assert "int64" not in {variable.dtype.name for variable in file.variables.values()}
        assert "_FillValue" not in file["station"].ncattrs() + file["time"].ncattrs()
