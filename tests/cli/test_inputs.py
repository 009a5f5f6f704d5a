import numpy as np
import pandas as pd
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


def described(**attrs):
    return stations().to_dataset().assign(state=("time", np.zeros(150, "i1"), attrs))


@pytest.mark.parametrize(
    ("key", "other"),
    [
        ("flag_meanings", "bad good"),
        ("flag_values", [1, 2]),
        ("flag_masks", [1, 1]),
        ("positive", "down"),
        ("cell_methods", "time: maximum"),
        ("standard_name", "depth"),
    ],
)
def test_files_whose_numbers_mean_different_things_are_refused(fails, key, other):
    attrs = {"flag_values": [0, 1], "flag_meanings": "good bad", "positive": "up"}
    attrs |= {"cell_methods": "time: mean", "standard_name": "height"}
    write(halves(described(**attrs))[0], halves(described(**attrs | {key: other}))[1])
    assert f"a.nc and b.nc: 'state' has the {key}" in fails(BOTH)


def test_the_same_meanings_may_be_written_in_another_way(succeeds):
    early = described(flag_values=[0, 1], flag_meanings="good bad", cell_methods="time: mean (1 d)")
    late = described(flag_values="1, 0", flag_meanings="Bad  good", cell_methods="time:mean")
    write(halves(early)[0], halves(late)[1])
    succeeds(BOTH)
    assert xr.load_dataset("out.nc").state.flag_meanings == "good bad"


@pytest.mark.parametrize(
    "epoch", ["2001-03-12 00:00 EST", "2001-03-12 +6", "2001-02-30", "12/3/01"]
)
def test_a_reference_time_that_is_unclear_is_refused(fails, epoch):
    early, late = halves(stations())
    write(counted(early, "days since 2001-01-01"), counted(late, f"days since {epoch}"))
    assert epoch in fails(BOTH)


@pytest.mark.parametrize(
    ("dtype", "units", "start", "kept"),
    [
        ("i4", "days", 365, "i4"),
        ("i2", "minutes", 525600, "f8"),
        ("i8", "ns", 31536 * 10**12, "i8"),
    ],
)
def test_joined_times_keep_their_type_if_it_holds_them(succeeds, dtype, units, start, kept):
    early, late = halves(stations())
    write(
        counted(early, f"{units} since 2001-01-01", np.arange(70, dtype=dtype)),
        counted(late, f"{units} since 2002-01-01", np.arange(80, dtype=dtype)),
    )
    succeeds(BOTH)
    time = xr.load_dataset("out.nc", decode_cf=False).time
    assert (time.dtype, time.values.tolist()) == (kept, [*range(70), *range(start, start + 80)])


def test_months_of_a_360_day_calendar_are_joined_with_days(succeeds):
    early, late = halves(stations())
    write(
        counted(early, "months since 1960-01-01", calendar="360_day"),
        counted(late, "days since 1965-11-01", 30 * np.arange(80), calendar="360_day"),
    )
    succeeds(f"{BOTH} --noise-memory P1M")
    assert xr.load_dataset("out.nc", decode_times=False).time.values.tolist() == [*range(150)]
    fit = xr.load_dataset("out.diagnostics.nc", group="tas")
    assert (fit.noise_memory, str(fit.time.values[13])) == (1, "1961-02-01 00:00:00")


def test_bounds_turn_round_with_their_times(succeeds):
    ds = counted(stations(), "days since 2001-01-01", bounds="edges").to_dataset()
    ds["edges"] = ("time", "nv"), np.c_[0:150, 1:151]
    early, late = halves(ds)
    write(early, late.isel(time=slice(None, None, -1), nv=[1, 0]))
    succeeds(BOTH)
    np.testing.assert_array_equal(xr.load_dataset("out.nc", decode_cf=False).edges, ds.edges)


def test_files_with_iso_stamps_are_joined_as_instants(succeeds):
    hours = pd.date_range("2021-10-28T03:00Z", periods=150, freq="h").tz_convert("Europe/Vienna")
    da = stations().assign_coords(time=[stamp.isoformat() for stamp in hours])
    assert da.time[69] > da.time[70]  # as text, where summer time ends
    write(*reversed(halves(da)))
    succeeds(BOTH)
    assert_denoised(stations())


def test_variables_at_different_heights_each_keep_their_own(succeeds):
    wind = stations(seed=1).rename("uas").assign_coords(height=10.0)
    write(stations().assign_coords(height=2.0), wind)
    succeeds(BOTH)
    written = xr.load_dataset("out.nc", decode_coords=False)
    assert [written[written[name].coordinates] for name in ("tas", "uas")] == [2, 10]
    succeeds("apply b.nc --diagnostics out.diagnostics.nc --variables uas --output again.nc")
    np.testing.assert_allclose(xr.load_dataset("again.nc").uas, written.uas)


@pytest.mark.filterwarnings("ignore::xdenoise.DenoiseWarning")  # on so short a record
@pytest.mark.parametrize("declared", [False, True])
def test_what_is_the_same_in_files_of_one_step_gains_no_time(succeeds, declared):
    ds = stations()[:16].to_dataset().assign(area=("station", np.arange(1.0, 25)))
    ds.tas.attrs |= {"cell_measures": "area: area"} if declared else {}
    for step in range(16):
        ds.assign(battery=12.0 - step).isel(time=step).to_netcdf(f"{step}.nc")
    succeeds("pca *.nc --rank 8 --weights area --output out.nc")
    written = xr.load_dataset("out.nc")
    assert written.area.identical(ds.area)
    assert written.battery.values.tolist() == [*range(12, -4, -1)]


def test_a_field_that_a_fit_covers_gains_time_though_it_does_not_change(succeeds):
    stations().to_netcdf("whole.cdf")
    succeeds("optimal whole.cdf --output fit.cdf")
    write(*(xr.full_like(stations()[step], 280) for step in range(2)))
    succeeds("apply a.nc b.nc --diagnostics fit.diagnostics.cdf --output out.nc")
    assert xr.load_dataset("out.nc").tas.shape == (2, 24)


def test_chosen_variables_keep_what_their_cell_methods_and_gathering_name(succeeds):
    ds = stations().to_dataset().assign(cover=("kind", ["ice"]), unused=0)
    ds = ds.assign_coords(lat=np.arange(4.0), lon=np.arange(6.0))
    ds["station"] = "station", np.arange(24), {"compress": "lat lon"}
    ds.tas.attrs["cell_methods"] = "area: mean where cover"
    ds.to_netcdf("in.nc")
    succeeds("optimal in.nc --variables tas --output out.nc")
    assert set(xr.load_dataset("out.nc").variables) == ds.variables.keys() - {"unused"}


def test_a_level_may_be_a_dimension_but_another_place_is_no_level(succeeds, fails):
    wind = stations(seed=1).rename("uas")
    write(stations().expand_dims(height=[2.0]), wind.expand_dims(height=[10.0]))
    succeeds(BOTH)
    written = xr.load_dataset("out.nc")
    assert (written.tas.height.item(), written.uas.height_2.item()) == (2, 10)
    write(stations().assign_coords(lat=2.0), wind.assign_coords(lat=10.0))
    assert "'lat' differs" in fails(f"{BOTH} --overwrite")
