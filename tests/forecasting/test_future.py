import numpy as np
import pandas as pd
import pytest
import xarray as xr


def test_it_carries_the_metadata_but_not_what_described_the_past(record, tmp_path):
    grid = xr.DataArray(
        record.values.astype("f4").reshape(500, 4, 5),
        {"time": pd.date_range("2000", periods=500), "lat": [4, 3, 2, 1], "height": 2.0},
        ("time", "lat", "lon"),
        "tas",
        {"units": "K", "actual_range": [0, 1]},
    ).assign_coords(run=("time", np.arange(500)))
    grid.time.attrs = {"axis": "T", "bounds": "time_bnds"}
    grid.encoding = {"dtype": "i2", "scale_factor": 0.01, "zlib": True, "chunksizes": (99, 4, 5)}
    before = grid.copy()
    fits = grid.to_dataset().denoise.optimal().diagnostics
    found = grid.denoise.forecast(fits, steps=2, quantiles=[0.5])
    xr.testing.assert_identical(grid, before)
    assert (found.name, found.dtype, found.attrs) == ("tas", "f4", {"units": "K"})
    assert set(found.coords) == {"quantile", "time", "lat", "height"}
    assert (found.time.attrs, found.encoding) == ({"axis": "T"}, {"zlib": True})
    found.to_netcdf(tmp_path / "forecast.nc")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "forecast.nc"), found)


def test_a_quantity_stays_one(record, fit):
    registry = pytest.importorskip("pint").UnitRegistry()
    quantity = record.copy(data=registry.Quantity(record.values, "K")).drop_attrs()
    found = quantity.denoise.forecast(fit).data
    assert found.units == registry.kelvin
    np.testing.assert_allclose(found.magnitude, record.denoise.forecast(fit))
