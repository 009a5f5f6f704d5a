import numpy as np
import pytest
from matplotlib.collections import PathCollection
from numpy.testing import assert_allclose, assert_array_equal

from tests.plot.fields import fit, grid
from xdenoise import plot

# The ranks here are chosen for the picture.
pytestmark = pytest.mark.filterwarnings("error", "ignore:.*has lost signal")


@pytest.mark.parametrize("order", [("lat", "lon"), ("lon", "lat")])
def test_a_map_has_north_up_a_mask_and_no_seam(da, order):
    lat = ("lat", [60.0, 50, 40], {"units": "degrees_north"})
    array = grid(da, lat=lat, lon=[340.0, 350, 0, 10])
    array = array.where((array.lat != 60) | (array.lon != 340))
    diagnostics = fit(array.transpose("time", *order))
    ax = plot.pattern(diagnostics)
    (mesh,) = ax.collections
    expected = diagnostics.basis.sel(mode=1, lat=[40, 50, 60]).transpose("lat", "lon")
    assert_array_equal(mesh.get_array().filled(np.nan), expected)
    assert mesh.get_array().mask.sum() == 1
    assert (ax.get_xlim(), ax.get_ylim()) == ((-25, 15), (35, 65))
    assert ax.get_ylabel() == "lat [°N]"
    assert mesh.norm(0) == 0.5


def test_a_curvilinear_grid_stays_whole_across_the_date_line(da):
    j, i = np.mgrid[:3, :4]
    lon, lat = (170.0 + 5 * i + j + 180) % 360 - 180, 10.0 * j + i
    array = grid(da, ("j", "i"), lon=(("i", "j"), lon.T), lat=(("j", "i"), lat))
    (mesh,) = plot.pattern(fit(array)).collections
    corners = mesh.get_coordinates()
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    assert_allclose(centres, np.dstack([lon % 360, lat]))


def test_a_grid_with_unplaced_cells_falls_back_on_points(da):
    lat, lon = np.mgrid[:3, :4].astype(float)
    lon[0, 0] = np.nan
    array = grid(da, ("j", "i"), lon=(("j", "i"), lon), lat=(("j", "i"), lat))
    assert isinstance(plot.pattern(fit(array)).collections[-1], PathCollection)


def test_stations_with_a_place_are_points(da):
    place = np.random.default_rng(0).uniform(0, 50, (12, 2))
    array = da.where(da.station != 0).assign_coords(
        x=("station", place[:, 0], {"standard_name": "longitude"}),
        y=("station", place[:, 1], {"units": "degrees_north"}),
    )
    diagnostics = fit(array)
    dead, live = plot.pattern(diagnostics).collections
    assert_array_equal(dead.get_offsets(), place[:1])
    assert_array_equal(live.get_offsets(), place[1:])
    assert_array_equal(live.get_array(), diagnostics.basis.sel(mode=1)[1:])


def test_bars_carry_the_names_of_the_stations(da):
    ax = plot.pattern(fit(da.assign_coords(station=list("lkjihgfedcba"))))
    assert "".join(label.get_text() for label in ax.get_xticklabels()) == "lkjihgfedcba"
