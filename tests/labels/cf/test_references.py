import numpy as np
import pytest
import xarray as xr

from tests.support import assert_close, stations
from xdenoise._labels.cf.references import with_companions


@pytest.mark.parametrize(
    "attrs",
    [
        {"formula_terms": "a: hyam ps: other"},
        {"formula_terms": "ps:other"},
        {"cell_measures": "volume: other"},
        {"coordinates": "height other"},
        {"ancillary_variables": ["count", "other"]},
        {"ancillary_variables": b"other"},
    ],
)
def test_a_variable_that_another_names_passes_through(attrs):
    dataset = xr.Dataset({"tas": stations().assign_attrs(attrs), "other": stations()})
    denoised, fits = dataset.denoise.optimal()
    assert list(fits.children) == ["tas"]
    xr.testing.assert_identical(denoised.other, dataset.other)


def test_a_term_names_no_variable():
    dataset = xr.Dataset({"tas": stations().assign_attrs(cell_measures="area: cell_area")})
    fits = dataset.assign(area=stations()).denoise.optimal().diagnostics
    assert list(fits.children) == ["tas", "area"]


def test_surface_pressure_is_denoised_when_it_stands_alone():
    dataset = xr.Dataset({"ps": stations()}, {"lev": ("lev", [1], {"formula_terms": "ps: ps"})})
    assert_close(dataset.denoise.optimal().denoised.ps, stations().denoise.optimal().denoised)


def test_a_selection_brings_along_all_that_describes_it():
    dataset = xr.Dataset(
        {
            "tas": stations().assign_attrs(geometry="shape"),
            "other": stations().assign_attrs(grid_mapping="unused"),
            "shape": ((), 0, {"grid_mapping": "crs: x y"}),
            "name": ("station", np.arange(24), {"cf_role": "timeseries_id"}),
            "ends": (("time", "two"), np.zeros((150, 2))),
            "crs": 0,
            "unused": 0,
        }
    )
    dataset.time.attrs["bounds"] = "ends"
    assert list(with_companions(dataset, ["tas"])) == ["tas", "shape", "name", "ends", "crs"]
