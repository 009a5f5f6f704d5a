"""Further dimensions, Datasets, and real archives from end to end."""

import numpy as np
import pytest
import xarray as xr

from tests import support
from tests.support import assert_close, stations, truth
from xdenoise import DenoiseWarning


def ensemble():
    noise = stations().copy(data=truth().noise.values)
    members = [stations(), support.lose(stations(seed=1), 0.1), noise, stations().shift(time=147)]
    return xr.concat(members, "member").assign_coords(member=list("abcd")).transpose("time", ...)


@pytest.mark.parametrize("method", ["canonical", "smooth"])
@pytest.mark.parametrize("chunks", [None, {"member": 3, "time": 40, "station": 10}])
@pytest.mark.filterwarnings("ignore:'tas'( at member='c')? has rank 0")
def test_each_label_gets_its_own_fit_and_a_poor_one_comes_back_unchanged(method, chunks):
    da, run = ensemble(), support.METHODS[method]
    with pytest.warns(DenoiseWarning, match="member='d' has too little data"):
        denoised, fits = run(da if chunks is None else da.chunk(chunks), space="station")
    xr.testing.assert_identical(denoised.sel(member="d").compute(), da.sel(member="d"))
    for member in "abc":
        alone, fit = run(da.sel(member=member)), fits.sel(member=member)
        assert_close(denoised.sel(member=member), alone.denoised)
        assert fit.signal_rank == alone.diagnostics.signal_rank
        assert (fit.basis[int(fit.signal_rank) :] == 0).all()
    assert_close(da.sel(member=["c", "a"]).denoise.apply(fits), denoised.sel(member=["c", "a"]))


def test_all_labels_and_variables_share_one_graph_for_each_pass():
    da = xr.concat([stations(seed=seed) for seed in range(6)], "member")
    source = support.Counted(da, {"member": 4, "time": 50})
    with support.counting_computes() as calls:
        xr.Dataset({"a": source.array, "b": -source.array}).denoise.optimal(space="station")
    assert (len(calls), source.reads) == (2, 2)


@pytest.mark.parametrize("space", [None, "station"])
def test_a_dataset_passes_through_all_that_is_no_measurement(space):
    da = stations()
    dataset = xr.Dataset(
        {
            "tas": da.assign_attrs(ancillary_variables="count"),
            "empty": da * np.nan,
            "count": da.astype(int).drop_attrs(),
            "quality": (da > 280).astype("i1").assign_attrs(flag_values=[0, 1]),
            "note": da.astype(str),
            "limits": (("time", "ends"), np.arange(300.0).reshape(150, 2)),
            "altitude": da[0].drop_vars("time"),
            "crs": 0,
        },
        attrs={"history": "made"},
    )
    dataset.time.attrs["bounds"] = "limits"
    before = dataset.copy(deep=True)
    with pytest.warns(DenoiseWarning, match="'empty' has too little data"):
        denoised, fits = dataset.denoise.optimal(space=space)
    xr.testing.assert_identical(dataset, before)
    assert list(fits.children) == ["tas", "empty"]
    assert_close(denoised.tas, da.denoise.optimal().denoised)
    xr.testing.assert_identical(
        denoised.assign(tas=dataset.tas).assign_attrs(history="made"), before
    )
    assert list(denoised) == list(dataset)
    earlier, line = denoised.history.split("\n")
    assert earlier == "made"
    assert "xdenoise" in line
    assert_close(dataset.denoise.apply(fits).tas, denoised.tas)


@pytest.mark.parametrize(
    ("name", "spoil", "remedy"),
    [
        ("other", lambda da: da.astype(object), r"astype\(float\)"),
        ("other", lambda da: da.astype("m8[s]"), "decode_timedelta=False"),
        ("other", lambda da: da.rename(station="site"), "lacks the dimension 'station'"),
        ("other", lambda da: da.assign_attrs(flag_values=[251]), "mask the flagged"),
        ("upper_bounds", lambda da: da, "denoise it alone"),
    ],
)
def test_numbers_that_are_skipped_are_named(name, spoil, remedy):
    text = stations().astype(str).astype(object)
    dataset = xr.Dataset({"tas": stations(), name: spoil(stations()), "text": text})
    with pytest.warns(DenoiseWarning, match=f"'{name}' comes back unchanged.*{remedy}"):
        denoised, _ = dataset.denoise.optimal(space="station")
    xr.testing.assert_identical(denoised[name], dataset[name])


ARCHIVES = {
    "stations/irish_wind.nc": {},
    "stations/la_traffic.nc": {},
    "stations/beijing_air.nc": {},
    "stations/german_pm10.nc": {},
    "stations/noaa_daily_temp.nc": {},
    "stations/climdiv_prcp.nc": {},
    "grids/era5_peru": {},
    "grids/era5_newcds_tcw.nc": {"dim": "valid_time"},
    "grids/era5_oldcds_expver.nc": {"space": ("latitude", "longitude")},
    "grids/tasmax_360day.nc": {"space": ("lat", "lon")},
    "grids/tsice_curvilinear.nc": {},
    "grids/sst_members.nc": {"space": ("lat", "lon")},
    "grids/zg500_rotated.nc": {},
    "grids/Tstorm.cdf": {"dim": "timestep"},
    "grids/b003_TS_200-299.nc": {},
}
ABOUT_THE_FIT = (
    "below zero",
    *("has rank", "has lost signal", "keeps many patterns"),
    *("is constant in time", "has too little data"),
)
"""Real records earn these findings. Any warning about their labels or attributes is false."""
RANGES = {"actual_range", "valid_range", "valid_min", "valid_max"}


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning", "ignore:.*[Zz]arr")
@pytest.mark.filterwarnings(f"ignore:.*({'|'.join(ABOUT_THE_FIT)})")
@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("name", ARCHIVES)
def test_a_real_archive_is_denoised_written_and_read_back(data_dir, tmp_path, name, chunked):
    path, options = data_dir / name, ARCHIVES[name]
    dim, decoding = options.get("dim", "time"), {"decode_times": "b003" not in name}
    if path.is_dir():
        dataset = xr.open_mfdataset(sorted(path.glob("*.nc")))
    else:
        dataset = xr.open_dataset(path, **decoding)
    with dataset:
        dataset = dataset.chunk({dim: dataset.sizes[dim] // 3 + 1}) if chunked else dataset.load()
        denoised, fits = dataset.denoise.optimal(**options)
        writer, engine = ("to_zarr", "zarr") if chunked else ("to_netcdf", "netcdf4")
        getattr(denoised, writer)(tmp_path / "result")
        getattr(fits, writer)(tmp_path / "fits")
        denoised.to_netcdf(tmp_path / "result.nc")

        for written in (
            xr.load_dataset(tmp_path / "result", engine=engine, **decoding),
            xr.load_dataset(tmp_path / "result.nc", **decoding),
        ):
            xr.testing.assert_equal(written, denoised.compute())
            for key, variable in dataset.variables.items():
                # xarray leaves the units off bounds, which inherit them.
                dropped = RANGES | ({"units"} if "vertices" in key else set())
                assert written[key].attrs.keys() >= variable.attrs.keys() - dropped
        with xr.open_datatree(tmp_path / "fits", engine=engine, **decoding) as reopened:
            xr.testing.assert_equal(reopened, fits.compute())
        assert denoised.attrs.keys() == dataset.attrs.keys() | {"history"}
        for key in fits.children:
            before, after = dataset[key].compute(), denoised[key].compute()
            xr.testing.assert_equal(after.isnull(), before.isnull())
            assert (
                after.astype(float).var(dim).mean() <= 1.02 * before.astype(float).var(dim).mean()
            )


@pytest.mark.parametrize("method", support.METHODS)
@pytest.mark.parametrize("chunks", [None, {"time": 40}])
def test_an_empty_variable_does_not_fail_the_rest(method, chunks):
    dataset = xr.Dataset({"tas": stations(), "empty": stations() * np.nan})
    with pytest.warns(DenoiseWarning, match="'empty' has too little data"):
        denoised, _ = support.METHODS[method](dataset.chunk(chunks) if chunks else dataset)
    assert denoised["empty"].isnull().all()
    assert_close(denoised.tas, support.METHODS[method](stations()).denoised)
