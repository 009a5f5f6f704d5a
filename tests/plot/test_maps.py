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


@pytest.mark.parametrize(
    "units", ["degrees_north", "degree_north", "degree_N", "degrees_N", "degreeN", b"degreesN"]
)
def test_every_spelling_of_cf_outranks_a_name(da, units):
    east = (units.decode() if isinstance(units, bytes) else units).replace("north", "east")
    at = np.arange(12.0)
    array = da.assign_coords(
        lat=("station", -at, {"standard_name": "grid_latitude"}),
        y=("station", at, {"units": units}),
        x=("station", 2 * at, {"units": east.replace("N", "E")}),
    )
    ax = plot.pattern(fit(array))
    assert_array_equal(ax.collections[-1].get_offsets(), np.column_stack([2 * at, at]))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("longitude [°E]", "latitude [°N]")


@pytest.mark.parametrize("unknown", [np.nan, np.inf, -999, 9.97e36, -99])
@pytest.mark.parametrize("n_unknown", [2, 9, 12])
def test_stations_without_a_position_are_counted_or_turn_the_map_into_bars(da, unknown, n_unknown):
    lat = np.where(np.arange(12) < n_unknown, unknown, np.arange(12.0))
    array = da.assign_coords(lat=("station", lat, {"missing_value": -99}), lon=da.station)
    diagnostics = fit(array)
    ax, pattern = plot.pattern(diagnostics), diagnostics.basis.sel(mode=1)
    if n_unknown == 2:
        assert_array_equal(ax.collections[-1].get_array(), pattern[2:])
        assert ax.texts[0].get_text() == "2 without a position"
    else:
        assert_array_equal([bar.get_height() for bar in ax.patches], pattern)


@pytest.mark.parametrize("dims", [(("j", "i"), ("j", "i")), (("j",), ("i",))])
def test_a_grid_without_positions_is_drawn_by_index(da, dims):
    array = grid(da, ("j", "i"))
    lat, lon = ((own, np.full([array.sizes[dim] for dim in own], np.nan)) for own in dims)
    diagnostics = fit(array.assign_coords(lat=lat, lon=lon))
    (mesh,) = plot.pattern(diagnostics).collections
    assert_array_equal(mesh.get_array(), diagnostics.basis.sel(mode=1))
