"""Files come out as true as they went in. Only netCDF4 and cftime write and read them here."""

import datetime
import itertools
import tempfile
from pathlib import Path

import cftime
import netCDF4
import numpy as np
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from xdenoise._cli.main import main

N_TIME, N_STATIONS = 60, 4
CLASSIC_TYPES = ["i1", "i2", "i4", "f4", "f8"]
CALENDARS = ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]
EPOCHS = {  # each spelling, with the day and hour in UTC that UDUNITS makes of it
    "2000-01-01": (2000, 1, 1, 0),
    "1999-12-30 06": (1999, 12, 30, 6),
    "2000-2-1 6:0:0 0:00": (2000, 2, 1, 6),
    "2000-01-03T09:00:00+03:00": (2000, 1, 3, 6),
    "2000-01-03 06:00 -6": (2000, 1, 3, 12),
    "19990101T180000Z": (1999, 1, 1, 18),
}
UNITS = {"days": 24, "hours": 1, "minutes": 1 / 60}
MARKS = ["unwritten", "_FillValue", "missing_value", "both", "several"]


def storages(types):
    return st.fixed_dictionaries(
        {
            "dtype": st.sampled_from(types),
            "mark": st.sampled_from(MARKS),
            "fill": st.sampled_from([99, 120]),
            "offset": st.sampled_from([None, None, 4.0, -8.0]),
        }
    )


@st.composite
def archives(draw):
    """Return how each file is written. Some things differ between the files, and others do not."""
    form = draw(st.sampled_from(["NETCDF4", "NETCDF4", "NETCDF3_CLASSIC"]))
    types = CLASSIC_TYPES + ["u1", "u2", "i8"] * (form == "NETCDF4")
    shared = {
        "format": form,
        "calendar": draw(st.sampled_from(CALENDARS)),
        "flag": draw(st.sampled_from(["bits", "named", "enum" if form == "NETCDF4" else "bits"])),
        "time_type": draw(st.sampled_from(["i4", "f4", "f8"])),
        "unlimited": draw(st.booleans()),
        "seed": draw(st.integers(0, 1000)),
    }
    choices = {
        "clock": st.tuples(st.sampled_from(list(UNITS)), st.sampled_from(list(EPOCHS))),
        "bounds_have_units": st.booleans(),
        **dict.fromkeys(["tas", "tas_error", "battery"], storages(types)),
    }
    shared |= {key: draw(choice) for key, choice in choices.items()}
    shared["altitude"] = draw(storages(types))
    varying = draw(st.sets(st.sampled_from(list(choices))))
    ends = [0, *sorted(draw(st.sets(st.integers(1, N_TIME - 1), max_size=2))), N_TIME]
    return [
        shared | {key: draw(choices[key]) for key in sorted(varying)} | {"steps": slice(*pair)}
        for pair in itertools.pairwise(ends)
    ]


def store(file, name, dims, values, dtype, mark, fill, offset):
    """Write small whole numbers, with gaps where they are masked."""
    own = np.dtype(dtype).type
    mark = "_FillValue" if mark == "unwritten" and dtype in ("i1", "u1") else mark  # no default
    declared = own(fill) if mark in ("_FillValue", "both") else None
    variable = file.createVariable(name, dtype, dims, fill_value=declared)
    variable.set_auto_maskandscale(False)
    if mark in ("missing_value", "both", "several"):
        variable.missing_value = own([fill + 1, fill + 2] if mark == "several" else fill + 1)
    if offset is not None:
        variable.scale_factor, variable.add_offset = 0.5, offset
        values = (values - offset) * 2
    gap = {"unwritten": netCDF4.default_fillvals[dtype], "_FillValue": fill, "several": fill + 2}
    variable[:] = values.astype(dtype).filled(gap.get(mark, fill + 1))
    return variable


def write_times(file, plan):
    unit, epoch = plan["clock"]
    origin = cftime.datetime(*EPOCHS[epoch], calendar=plan["calendar"])
    start = cftime.datetime(2000, 3, 1, calendar=plan["calendar"]) - origin
    hours = start / datetime.timedelta(hours=1) + 12 * np.arange(N_TIME)[plan["steps"]]
    numbers = np.round(np.c_[hours, hours + 12] / UNITS[unit], 6)
    dtype = plan["time_type"] if unit != "days" else "f8"
    time = file.createVariable("time", dtype, ("time",))
    bounds = file.createVariable("time_bnds", dtype, ("time", "nv"))
    time.setncatts({"calendar": plan["calendar"], "bounds": "time_bnds"})
    for variable in (time, bounds) if plan["bounds_have_units"] else (time,):
        variable.units = f"{unit} since {epoch}"
    time[:], bounds[:] = numbers[:, 0], numbers


def write_flag(file, kind, codes):
    dims = ("time", "station")
    if kind == "enum":
        sky = file.createEnumType("u1", "sky_t", {"clear": 0, "cloudy": 1, "rain": 2})
        file.createVariable("sky", sky, dims)[:, :-1] = codes[:, :-1] % 3
    elif kind == "bits":
        flag = file.createVariable("state", "i1", dims, fill_value=-1)
        flag.setncatts({"_Unsigned": "true", "flag_meanings": "heated tilted"})
        flag.flag_masks = np.int8([1, -128])
        flag.set_auto_maskandscale(False)
        flag[:] = np.int8([0, 1, -128, -127, -1])[codes]
    else:
        file.createVariable("TAS_QC", "i1", dims)[:] = codes


def write(path, plan):
    rng, steps = np.random.default_rng(plan["seed"]), plan["steps"]

    def with_gaps(values):
        return np.ma.array(np.round(values), mask=rng.random(values.shape) < 0.05)

    shape, dims = (N_TIME, N_STATIONS), ("time", "station")
    wave = 20 + 9 * np.sin(np.arange(N_TIME) / 3)[:, None] + rng.uniform(-1, 1, shape)
    with netCDF4.Dataset(path, "w", format=plan["format"]) as file:
        file.createDimension("time", None if plan["unlimited"] else steps.stop - steps.start)
        for name, size in (("station", N_STATIONS), ("nv", 2), ("letters", 7)):
            file.createDimension(name, size)
        write_times(file, plan)
        tas = store(file, "tas", dims, with_gaps(wave)[steps], **plan["tas"])
        tas.setncatts({"units": "degC", "ancillary_variables": "tas_error", "grid_mapping": "crs"})
        errors = with_gaps(rng.uniform(5, 30, shape))
        store(file, "tas_error", dims, errors[steps], **plan["tas_error"])
        store(file, "battery", ("time",), errors[steps, 0], **plan["battery"])
        altitude = np.ma.array([10, 20, 30, 40], mask=[0, 0, 1, 0])
        store(file, "altitude", ("station",), altitude, **plan["altitude"])
        write_flag(file, plan["flag"], rng.integers(0, 5, shape)[steps])
        file.createVariable("crs", "S1").grid_mapping_name = "latitude_longitude"
        names = file.createVariable("name", "S1", ("station", "letters"))
        names[:] = np.strings.encode([["Bonn"], ["Köln"], ["Ulm"], ["Hof"]]).astype("S7").view("S1")
        names._Encoding = "utf-8"


def instants(file, name):
    unit, epoch = getattr(file[name], "units", file["time"].units).split(" since ")
    origin = cftime.datetime(*EPOCHS[epoch], calendar=file["time"].calendar)
    hours = 24 * origin.toordinal() + origin.hour + file[name][:].astype(float) * UNITS[unit]
    return np.ma.round(hours, 5)


def read(path):
    """Return each variable's values, and its type, dimensions and attributes."""
    with netCDF4.Dataset(path) as file:
        return {
            name: (
                instants(file, name) if name.startswith("time") else np.ma.array(one[...]),
                (
                    str(getattr(one.datatype, "enum_dict", one.dtype)),
                    one.dimensions,
                    {key: repr(value) for key, value in vars(one).items()},
                ),
            )
            for name, one in file.variables.items()
        }


# Shrinking would take minutes, and a plan is short enough to read.
@settings(max_examples=40, phases=[Phase.generate], derandomize=True, deadline=None, database=None)
@given(archives())
def test_masks_instants_and_all_that_passes_through_equal_the_inputs(plans):
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder, f"{9 - at}.nc")) for at in range(len(plans))]
        for path, plan in zip(paths, plans, strict=True):
            write(path, plan)
        output = str(Path(folder, "out.nc"))
        assert main(["pca", *paths, "--rank", "1", "--output", output]) == 0
        inputs, written = [read(path) for path in paths], read(output)

    assert written.keys() == inputs[0].keys()
    for name, (values, header) in written.items():
        parts, headers = zip(*(file[name] for file in inputs), strict=True)
        expected = np.ma.concatenate(parts) if "time" in header[1] else parts[0]
        np.testing.assert_array_equal(np.ma.getmaskarray(values), np.ma.getmaskarray(expected))
        if name == "tas":
            assert np.ma.abs(values - expected).max() < 3
            marks = {header[2].get(key) for key in ("_FillValue", "missing_value")}
            assert len(marks - {None}) == 1
            continue
        np.testing.assert_array_equal(values.compressed(), expected.compressed())
        is_recounted = name.startswith("time") and len({plan["clock"] for plan in plans}) > 1
        if is_recounted:
            assert header[0] != "int64"
        elif all(one == headers[0] for one in headers):
            assert header == headers[0]
