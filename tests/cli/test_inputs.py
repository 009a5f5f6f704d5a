import numpy as np
import pytest
import xarray as xr

from tests.support import assert_close, grid, stations

BOTH = "optimal a.nc b.nc --output out.nc"


def halves(data):
    return data.isel(time=slice(70)), data.isel(time=slice(70, None))


def write(a, b):
    a.to_netcdf("a.nc")
    b.to_netcdf("b.nc")


def counted(data, units, values=None, **attrs):
    values = np.arange(data.sizes["time"]) if values is None else values
    return data.assign_coords(time=("time", values, {"units": units, **attrs}))


def assert_denoised(da):
    written = xr.load_dataset("out.nc").tas
    np.testing.assert_allclose(written, da.denoise.optimal().denoised, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    "change",
    [
        lambda da: da.isel(station=slice(None, None, -1)),
        lambda da: da.isel(time=slice(None, None, -1)),
        lambda da: da.transpose(),
        lambda da: da.assign_attrs(units="kelvin"),
    ],
    ids=["stations reordered", "time reversed", "transposed", "units respelled"],
)
def test_files_are_joined_by_their_labels_whatever_their_names(succeeds, change):
    early, late = halves(stations())
    write(change(late), early)
    succeeds(BOTH)
    assert_close(xr.load_dataset("out.nc").tas, stations().denoise.optimal().denoised)


@pytest.mark.parametrize("numbered", [False, True])
def test_stations_are_aligned_by_their_cf_role(succeeds, numbered):
    ds = stations().to_dataset()
    ds = ds.assign(id=("station", ds.station.values, {"cf_role": "timeseries_id"}))
    early, late = halves(ds.drop_vars("station"))
    parts = [early, late.roll(station=5)]
    write(*(part.assign_coords(station=range(24)) if numbered else part for part in parts))
    succeeds(f"{BOTH} --variables tas")
    assert_denoised(stations())
    assert list(xr.load_dataset("out.nc").id) == list(ds.id)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ds: ds.assign(tas=ds.tas.assign_attrs(units="degC")), "units 'K' and 'degC'"),
        (lambda ds: ds.convert_calendar("noleap"), "calendars 'proleptic_gregorian' and 'noleap'"),
        (lambda ds: ds.assign_coords(lon=ds.lon + 1), "'lon' differs"),
        (lambda ds: ds.isel(lon=slice(1, None)), "'lon' has length 6 and 5"),
        (lambda ds: ds.drop_vars("lon"), "only one has labels along 'lon'"),
        (lambda ds: ds.rename(lon="x"), "'tas' is over"),
        (lambda ds: ds.assign_coords(height=10), "'height' differs"),
        (lambda ds: ds.assign(depth=ds.depth + 1), "'depth' differs"),
        (lambda ds: ds.assign(crs=ds.crs.assign_attrs(earth_radius=1)), "differs in earth_radius"),
        (lambda ds: ds.assign_coords(time=ds.time - np.timedelta64(1, "D")), "from 2001-03-11"),
        (lambda ds: ds.drop_vars("time"), "no time stamps"),
        (lambda ds: ds.assign(pr=ds.tas), "only one has ['pr']"),
    ],
)
def test_files_that_disagree_are_both_named(fails, change, message):
    ds = grid().to_dataset().assign_coords(height=2)
    ds["depth"] = ds.lat * ds.lon
    ds["crs"] = (), 0, {"grid_mapping_name": "latitude_longitude", "earth_radius": 6371000}
    early, late = halves(ds)
    write(early, change(late))
    error = fails(BOTH)
    assert "a.nc and b.nc" in error
    assert message in error


def test_times_and_their_bounds_are_converted_to_the_first_files_units(succeeds):
    def dated(da, units, steps):
        ds = counted(da, units, steps, bounds="time_bnds", calendar="360_day").to_dataset()
        return ds.assign(
            time_bnds=(("time", "nv"), np.stack([steps, steps + np.diff(steps)[0]], 1))
        )

    early, late = halves(stations())
    write(
        dated(early, "days since 2001-01-01", np.arange(70, dtype="int8")),
        dated(late, "hours since 2002-01-01", np.arange(80) * 12),
    )
    succeeds(BOTH)
    written = xr.load_dataset("out.nc", decode_times=False)
    days = np.r_[np.arange(70), 360 + np.arange(80) / 2]
    assert written.time.units == "days since 2001-01-01"
    np.testing.assert_array_equal(written.time, days)
    np.testing.assert_array_equal(written.time_bnds[70:], np.c_[days, days + 0.5][70:])


def test_times_that_cannot_be_decoded_come_back_unchanged(succeeds, fails):
    da = counted(stations(), "months since 1960-01-01")
    early, late = halves(da)
    write(late, early)
    succeeds(BOTH)
    assert xr.load_dataset("out.nc", decode_times=False).time.identical(da.time)
    write(early, counted(late, "months since 1965-11-01"))
    succeeds(f"{BOTH} --overwrite")
    assert xr.load_dataset("out.nc", decode_times=False).time.identical(da.time)
    write(early, counted(late, "years since 1970-01-01"))
    assert "cannot be converted" in fails(f"{BOTH} --overwrite")


def test_each_file_keeps_its_own_packing(succeeds):
    ds = stations().to_dataset().assign(level=("time", np.arange(150.0)))
    for name, part, offset in zip("ab", halves(ds), (35, 110), strict=True):
        packing = {"dtype": "int8", "add_offset": float(offset), "_FillValue": -128}
        part.to_netcdf(f"{name}.nc", encoding={"level": packing})
    succeeds(BOTH)
    assert_close(xr.load_dataset("out.nc").level, ds.level)


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("t", {"axis": "T"}),
        ("t", {"standard_name": "time"}),
        ("t", {"units": "days since 2000-01-01"}),
        ("timestep", {}),
    ],
)
def test_time_is_found_by_its_attributes_or_its_name(succeeds, name, attrs):
    da = stations().rename(time=name).assign_coords({name: (name, range(150), attrs)})
    da.assign_coords(opened=("station", np.zeros(24), {"units": "days since 1990-1-1"})).to_netcdf(
        "in.nc"
    )
    succeeds("optimal in.nc --output out.nc")
    assert_denoised(stations())


def test_time_is_not_guessed(fails):
    stations().drop_vars("time").rename(time="row").to_netcdf("in.nc")
    assert "Pass --dim" in fails("optimal in.nc --output out.nc")


def test_stamps_need_not_be_a_coordinate_or_be_named_after_their_dimension(succeeds):
    write(*(part.swap_dims(time="obs").reset_coords() for part in reversed(halves(stations()))))
    succeeds(f"{BOTH} --variables tas")
    np.testing.assert_array_equal(xr.load_dataset("out.nc").time, stations().time)
    assert_denoised(stations())


def test_files_of_one_step_are_joined(succeeds):
    da = stations()
    da.to_netcdf("whole.cdf")
    for step in range(12):
        da[step].to_netcdf(f"{step}.nc")
    succeeds("optimal whole.cdf --output fit.cdf")
    succeeds("apply *.nc --diagnostics fit.diagnostics.cdf --output out.nc")
    assert_close(xr.load_dataset("out.nc").tas, da.denoise.optimal().denoised[:12])


def test_files_of_different_variables_are_put_side_by_side(succeeds):
    write(*halves(stations()))
    other = stations(seed=1).rename("other")
    other[:, ::-1].to_netcdf("c.nc")
    succeeds("optimal ?.nc --output out.nc")
    assert_denoised(stations())
    assert_close(xr.load_dataset("out.nc").other, other.denoise.optimal().denoised)


def test_a_file_without_the_chosen_variables_is_left_out_with_a_warning(run):
    write(stations(), stations().rename("other"))
    status, _, err = run(f"{BOTH} --variables tas")
    assert (status, err) == (0, "xdenoise: warning: Left out, for lack of ['tas']: b.nc.\n")


def test_chosen_variables_bring_along_those_that_they_name(succeeds):
    ds = xr.Dataset({"tas": grid(), "other": grid(), "flag": grid() * 0, "crs": 0, "unused": 1})
    ds["lat_bnds"] = ("lat", "nv"), np.stack([ds.lat + 10, ds.lat - 10], 1)
    ds.lat.attrs["bounds"] = "lat_bnds"
    ds.lat_bnds.encoding["_FillValue"] = None
    ds.tas.attrs |= {"grid_mapping": "crs", "ancillary_variables": "flag"}
    early, late = halves(ds)
    write(early, late.drop_vars("other"))
    succeeds(f"{BOTH} --variables tas")
    assert set(xr.load_dataset("out.nc")) == {"tas", "flag", "crs", "lat_bnds"}
    assert not xr.load_dataset("out.nc", decode_cf=False).lat_bnds.attrs
    assert_denoised(grid())


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize(
    "labels",
    [
        {"name": stations().station.values},
        {"lat": np.repeat([1.5, 2.5], 12), "lon": np.tile(np.arange(12.0), 2)},
    ],
    ids=["names", "places"],
)
def test_stations_without_a_cf_role_are_aligned_by_their_names_or_places(
    succeeds, labels, numbered
):
    ds = stations().drop_vars("station").to_dataset()
    early, late = halves(ds.assign({key: ("station", each) for key, each in labels.items()}))
    parts = [early, late.roll(station=5)]
    write(*(part.assign_coords(station=range(24)) if numbered else part for part in parts))
    succeeds(BOTH)
    assert_denoised(stations())


def test_stations_with_other_numbers_are_refused_though_their_descriptions_agree(fails):
    early, late = halves(stations().assign_coords(owner=("station", ["state"] * 24)))
    write(early.assign_coords(station=range(24)), late.assign_coords(station=range(24, 48)))
    assert "'station' differs" in fails(BOTH)


def test_layouts_without_one_time_axis_are_explained(fails):
    stations().to_netcdf("a.nc", group="observations")
    assert "root group" in fails("optimal a.nc --output out.nc")
    da = stations().drop_vars("time").rename(time="obs")
    da.assign_coords(time=xr.ones_like(da).variable.cumsum("obs")).to_netcdf("b.nc")
    assert "Put the stations on one time axis" in fails("optimal b.nc --output out.nc")
