from pathlib import Path

import netCDF4
import numpy as np
import pytest

from tests.support import stations
from xdenoise._cli.inputs import classic


@pytest.mark.parametrize("form", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize(("length", "n_variables"), [(5, 2), (None, 1), (None, 2)])
def test_a_classic_file_is_refused_wherever_it_is_cut(tmp_path, form, length, n_variables):
    path = tmp_path / "in.nc"
    with netCDF4.Dataset(path, "w", format=f"NETCDF3_{form}") as file:
        file.title = "odd"
        file.createDimension("time", length)
        file.createDimension("station", 3)
        for name in "ab"[:n_variables]:
            variable = file.createVariable(name, "i2", ("time", "station"))
            variable.valid_range = np.int16([0, 9999])
            variable[:] = np.full((5, 3), 0x0707)
    whole = path.read_bytes()
    end = whole.rindex(7) + 1  # only padding follows
    path.write_bytes(whole[:end])
    classic.require_whole(path)
    for size in range(4, end):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=r"truncated|cut short"):
            classic.require_whole(path)


def test_a_truncated_file_is_named(fails):
    stations().to_netcdf("in.nc", format="NETCDF3_CLASSIC", engine="netcdf4")
    Path("cut.nc").write_bytes(Path("in.nc").read_bytes()[:-99])
    assert "Cannot read cut.nc: it is truncated" in fails("optimal cut.nc --output out.nc")


@pytest.mark.filterwarnings("ignore:::zarr")
@pytest.mark.parametrize("name", ["bad.nc", "bad.zarr"])
@pytest.mark.parametrize("command", ["optimal", "apply --diagnostics fit.nc"])
def test_a_corrupt_chunk_names_its_file_and_not_the_output(fails, name, command):
    da = stations().drop_vars("station")
    da.denoise.optimal().diagnostics.to_netcdf("fit.nc")
    if name == "bad.nc":
        da.to_netcdf(name, encoding={"tas": {"zlib": True}})
        damaged = Path(name)
    else:
        da.to_zarr(name, zarr_format=2)
        damaged = Path(name, "tas", "0.0")
    damaged.write_bytes(damaged.read_bytes()[:-5000].ljust(damaged.stat().st_size, b"\xff"))
    error = fails(f"{command} {name} --output out.nc")
    assert f"Cannot read {name}" in error
    assert "out.nc" not in error


def test_a_corrupt_fit_is_named(fails):
    stations().to_netcdf("in.nc")
    fit = stations().denoise.optimal().diagnostics
    fit.to_netcdf("fit.nc", encoding={"time_mean": {"fletcher32": True}})
    whole = Path("fit.nc").read_bytes()
    Path("fit.nc").write_bytes(whole.replace(fit.time_mean.values.tobytes(), bytes(8 * 24)))
    assert "Cannot read fit.nc" in fails("apply in.nc --diagnostics fit.nc --output out.nc")
