import inspect
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xdenoise
from tests.support import assert_close, grid, lose, stations
from xdenoise._cli import commands, netcdf
from xdenoise._models.registry import METHODS, OPTIONS


@pytest.mark.parametrize(
    ("method", "flags", "keywords"),
    [
        ("optimal", "", {}),
        (
            "optimal",
            "--rank 4 --lags 3 --estimator wouters-diks --standardize --fill-gaps",
            {"rank": 4, "lags": 3, "estimator": "wouters-diks", "standardize": True}
            | {"fill_gaps": True},
        ),
        ("optimal", "--noise-memory 1", {"noise_memory": 1}),
        ("smooth", "--noise-memory 2D", {"noise_memory": 2}),
        ("pca", "--rank 12", {"rank": 12}),
        ("orthogonal", "--rank 4 --dim time --space station", {"rank": 4}),
        ("fill", "", {}),
        ("despike", "--threshold 3 --fill-gaps", {"threshold": 3, "fill_gaps": True}),
    ],
)
def test_a_subcommand_gives_the_result_of_the_accessor(succeeds, method, flags, keywords):
    da = lose(stations(300), 0.02)
    da.to_netcdf("in.nc")
    assert method in succeeds(f"{method} in.nc --output out.nc {flags}")
    expected = getattr(da.denoise, method)(**keywords).denoised
    assert_close(xr.load_dataset("out.nc").tas, expected, atol=1e-5)
    assert method in succeeds("summary out.diagnostics.nc")


@pytest.mark.parametrize("method", METHODS)
def test_every_python_argument_has_an_option_and_its_default_in_the_help(method):
    parameters = inspect.signature(getattr(xdenoise, method)).parameters
    names = ["dim", "space", *METHODS[method].arguments.split()]
    assert set(names) == parameters.keys() - {"data", "progress"}
    for name in names:
        default = parameters[name].default
        if type(default) in (int, float):
            assert f"(default: {default:g})" in OPTIONS[name]["help"]


@pytest.mark.parametrize("weights", ["cos-lat", "area"])
def test_weights_are_a_variable_or_the_cosine_of_latitude(succeeds, weights):
    da = grid()
    area = np.cos(np.deg2rad(da.lat)) if weights == "cos-lat" else 1 + da.lon * da.lat
    da.to_netcdf("in.nc")
    area.rename("area").to_netcdf("area.nc")
    succeeds(f"pca area.nc in.nc --rank 12 --weights {weights} --variables tas --output out.nc")
    assert_close(xr.load_dataarray("out.nc"), da.denoise.pca(rank=12, weights=area).denoised)


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_saved_fit_is_applied_to_new_files(succeeds, suffix):
    ds = xr.Dataset({"tas": stations(300), "other": stations(300, seed=1)})
    old, new = ds.isel(time=slice(250)), ds.isel(time=slice(250, None))
    old.to_netcdf("old.nc")
    new.to_netcdf("new.nc")
    succeeds(f"optimal old.nc --output fit.{suffix}")
    succeeds(f"apply new.nc --diagnostics fit.diagnostics.{suffix} --variables tas --output out.nc")
    expected = new.tas.denoise.apply(old.tas.denoise.optimal().diagnostics)
    assert_close(xr.load_dataarray("out.nc"), expected)
    assert not Path("out.diagnostics.nc").exists()


@pytest.mark.parametrize("name", ["tas", None])
def test_the_fit_of_a_dataarray_is_summarized_and_applied(succeeds, name):
    da = stations()
    fit = da.rename(name).denoise.optimal().diagnostics
    fit.to_netcdf("fit.nc")
    da.isel(time=7).to_netcdf("step.nc")
    assert f" {int(fit.signal_rank)} " in succeeds("summary fit.nc")
    succeeds("apply step.nc --diagnostics fit.nc --output out.nc")
    assert_close(xr.load_dataarray("out.nc"), da.isel(time=7).denoise.apply(fit))


def test_the_summary_counts_the_spikes(succeeds):
    da = stations(300)
    da[[50, 100, 200], 3] += 500
    da.to_netcdf("in.nc")
    assert " 3 replaced" in succeeds("despike in.nc --output out.nc")


def test_the_history_ends_with_the_command(succeeds):
    stations().to_dataset().assign_attrs(history="measured").to_netcdf("in.nc")
    succeeds("optimal *.nc --output out.nc")
    for path in ("out.diagnostics.nc", "out.nc"):
        lines = xr.load_dataset(path).history.splitlines()
        assert lines[-1].endswith(": xdenoise optimal '*.nc' --output out.nc")
    assert lines[:-1] == ["measured"]


def test_the_plot_is_written(succeeds):
    stations().to_netcdf("in.nc")
    succeeds("optimal in.nc --output out.nc --plot figures/out.png")
    assert Path("figures/out.png").read_bytes().startswith(b"\x89PNG")


def test_progress_shows_in_a_terminal(run, monkeypatch):
    stations().to_netcdf("in.nc")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("xdenoise._runtime.progress.DELAY", 0)
    assert "writing" in run("optimal in.nc --output out.nc").err
    assert not run("optimal in.nc --output out.nc --overwrite --no-progress").err


@pytest.mark.filterwarnings("always:.*rank 0:xdenoise.DenoiseWarning")
def test_a_warning_is_one_line(run):
    xr.ones_like(stations()).to_netcdf("in.nc")
    status, _, err = run("optimal in.nc --output out.nc")
    assert status == 0
    assert err.startswith("xdenoise: warning: 'tas'")
    assert err.count("\n") == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("optimal lost*.nc --output out.nc", "No file matches 'lost*.nc'"),
        ("optimal text.nc --output out.nc", "Cannot read text.nc"),
        ("optimal .. --output ../../out.nc", "is a folder"),
        ("optimal in.nc --output out.csv", "must end in .nc or .zarr"),
        ("optimal in.nc --output out.nc --plot out.txt", "--plot must end in"),
        ("optimal in.nc --output new/out.nc --rank 99", "rank=99 is impossible"),
        ("optimal in.nc --output out.nc --dim day", "not the time dimension 'day'"),
        ("optimal in.nc --output out.nc --variables pr", "['tas'], not ['pr']"),
        ("optimal in.nc --output out.nc --weights tas", "a variable without time"),
        ("optimal in.nc --output out.nc --weights cos-lat", "no latitude"),
        ("optimal in.nc --output out.nc --chunk-size big", "--chunk-size must be a size"),
        ("optimal in.nc --output text.nc/out.nc", "Cannot write text.nc/out.nc"),
        ("summary in.nc", "in.nc is not a saved fit"),
    ],
)
def test_bad_input_gets_one_line(fails, line, message):
    stations().to_netcdf("in.nc")
    Path("text.nc").write_text("not NetCDF")
    assert message in fails(line)


@pytest.mark.parametrize(
    "line",
    [
        "",
        "optimal in.nc",
        "pca in.nc --output out.nc --lags 2",
        "pca in.nc --output out.nc --workers 0",
        "pca in.nc --output out.nc --memory 1GB",
    ],
)
def test_a_mistyped_command_points_to_the_help(fails, line):
    assert "--help" in fails(line, status=2)


def test_an_unforeseen_error_has_no_traceback(fails, monkeypatch):
    monkeypatch.setattr(commands, "summarize", lambda _: {}["key"])
    assert "KeyError: 'key'" in fails("summary fit.nc")


@pytest.mark.parametrize(
    ("package", "flags"),
    [
        ("zarr", "--output out.zarr"),
        ("distributed", "--output out.nc --workers 2"),
        ("matplotlib", "--output out.nc --plot out.png"),
    ],
)
def test_a_missing_package_is_named(fails, monkeypatch, package, flags):
    stations().to_netcdf("in.nc")
    monkeypatch.setitem(sys.modules, package, None)
    assert f"pip install {package}" in fails(f"optimal in.nc {flags}")


@pytest.mark.parametrize("compression", ["zlib", "zstd"])
def test_compression_is_kept(succeeds, compression):
    encoding = {"tas": {"compression": compression, "complevel": 3}}
    for name, part in (("a.nc", stations()[:70]), ("b.nc", stations()[70:])):
        part.to_netcdf(name, encoding=encoding, unlimited_dims=["time"])
    succeeds("optimal a.nc b.nc --output out.nc")
    with netCDF4.Dataset("out.nc") as written, netCDF4.Dataset("a.nc") as given:
        assert written["tas"].filters() == given["tas"].filters()
        assert written.dimensions["time"].isunlimited()


@pytest.mark.filterwarnings("ignore:::zarr")
@pytest.mark.parametrize(("version", "suffix"), [(2, "zarr"), (3, "zarr"), (3, "nc")])
def test_zarr_stores_are_joined_and_stay_compressed(succeeds, version, suffix):
    da = grid()
    da[:70].chunk(time=30, lon=2).to_zarr("a.zarr", zarr_format=version)
    da[70:].chunk(time=30, lon=2).to_zarr("b.zarr", zarr_format=version)
    succeeds(f"optimal a.zarr b.zarr --chunk-size 8kB --output out.{suffix}")
    written = xr.load_dataset(f"out.{suffix}").tas
    assert_close(written, da.denoise.optimal().denoised)
    if suffix == "zarr":
        assert written.encoding["compressors"] == xr.open_zarr("a.zarr").tas.encoding["compressors"]
    else:
        assert written.encoding["zlib"]


@pytest.mark.parametrize("zlib", [False, True])
def test_netcdf_is_stored_in_chunks_of_whole_steps(succeeds, monkeypatch, zlib):
    monkeypatch.setattr(netcdf, "_STORED_CHUNK_BYTES", 10_000)
    grid().to_netcdf("in.nc", encoding={"tas": {"zlib": zlib}})
    succeeds("optimal in.nc --output out.nc --chunk-size 13kB")
    written = xr.load_dataarray("out.nc")
    assert written.encoding["chunksizes"] == (50, 4, 6)
    assert_close(written, grid().denoise.optimal().denoised)


def test_a_latitude_in_radians_gives_the_same_weights(succeeds):
    da = grid()
    radians = np.deg2rad(da.lat)
    da.assign_coords(lat=radians.assign_attrs(units="radian")).to_netcdf("in.nc")
    succeeds("pca in.nc --rank 12 --weights cos-lat --output out.nc")
    expected = da.denoise.pca(rank=12, weights=np.cos(radians)).denoised
    np.testing.assert_allclose(xr.load_dataarray("out.nc"), expected, rtol=0, atol=1e-7)


@pytest.mark.skipif(not netCDF4.__has_blosc_support__, reason="this netCDF4 lacks blosc")
def test_what_blosc_could_not_shrink_is_still_compressed(succeeds):
    stations(1000).round().to_netcdf("in.nc")
    with netCDF4.Dataset("in.nc", "a") as file:
        options = {"compression": "blosc_lz4", "blosc_shuffle": 0}
        file.createVariable("other", "f4", ("time", "station"), **options)[:] = file["tas"][:]
    succeeds("optimal in.nc --output out.nc")
    assert xr.load_dataset("out.nc").other.encoding["zlib"]


def test_a_copy_is_not_rounded_by_its_least_significant_digit(succeeds):
    stations().to_netcdf("in.nc")
    with netCDF4.Dataset("in.nc", "a") as file:
        file.createVariable("level", "f8", ("time",))[:] = 0.1
        file["level"].least_significant_digit = 0
    succeeds("optimal in.nc --output out.nc")
    with netCDF4.Dataset("out.nc") as file:
        assert (set(file["level"][:]), file["level"].least_significant_digit) == ({0.1}, 0)


@pytest.mark.filterwarnings("ignore:::zarr", "ignore::xdenoise.DenoiseWarning")
def test_zarr_is_told_of_unwritten_values_and_of_an_enums_members(succeeds):
    stations().to_netcdf("in.nc")
    with netCDF4.Dataset("in.nc", "a") as file:
        file.createVariable("altitude", "f4", ("station",))[:20] = 10
        sky = file.createEnumType("u1", "sky_t", {"clear": 1, "rain": 2})
        file.createVariable("sky", sky, ("time", "station"))[:] = np.full((150, 24), 2, "u1")
    succeeds("optimal in.nc --output out.zarr")
    written = xr.load_dataset("out.zarr")
    np.testing.assert_array_equal(written.altitude, [10] * 20 + [np.nan] * 4)
    assert (written.sky.flag_values, written.sky.flag_meanings) == ([1, 2], "clear rain")
    assert (written.sky.dtype, written.sky.min()) == ("u1", 2)
    succeeds("pca out.zarr --rank 12 --output back.nc")
    assert xr.load_dataset("back.nc").sky.flag_values.dtype == "u1"


@pytest.mark.parametrize("is_compound", [False, True])
def test_a_type_that_cannot_be_copied_is_named(fails, succeeds, is_compound):
    stations().to_netcdf("in.nc")
    with netCDF4.Dataset("in.nc", "a") as file:
        create = file.createCompoundType if is_compound else file.createVLType
        kind = create(np.dtype([("a", "f4")] if is_compound else "f4"), "odd_t")
        file.createVariable("odd", kind, ("station",))
    assert "'odd' has a compound or variable-length" in fails("optimal in.nc --output out.nc")
    succeeds("optimal in.nc --variables tas --output out.nc")


def test_a_missing_value_given_as_text_marks_gaps(succeeds):
    da = stations()
    da[5, 2] = -999
    da.to_netcdf("in.nc", encoding={"tas": {"_FillValue": None}})
    with netCDF4.Dataset("in.nc", "a") as file:
        file["tas"].setncattr_string("missing_value", "-999")
    succeeds("optimal in.nc --output out.nc")
    with netCDF4.Dataset("out.nc") as file:
        assert np.argwhere(file["tas"][:].mask).tolist() == [[5, 2]]


def test_a_covariate_is_copied_and_a_flag_lies_where_its_values_do(succeeds):
    da = lose(stations(), 0.02).assign_coords(lat=("station", np.arange(24.0)))
    model = lose(stations(seed=1), 0.02).variable
    da.to_dataset().assign(model=model).to_netcdf("in.nc")
    succeeds("fill in.nc --covariates model --ancillary --output out.nc")
    written = xr.load_dataset("out.nc", decode_coords=False)
    assert written.model.variable.equals(model)
    assert written.tas_flag.coordinates == written.tas.coordinates == "lat"
