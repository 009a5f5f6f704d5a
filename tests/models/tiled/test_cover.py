import numpy as np
import pytest
import xarray as xr

from xdenoise._labels.inputs.record import read_record
from xdenoise._models.tiled.cover import Row, Scatter, cover, enlarged
from xdenoise._models.tiled.labelled.geometry import sides_of


def sides(**coords):
    array = xr.Dataset(coords=coords)
    sizes = {"time": 2, **array.sizes}
    array = xr.DataArray(np.zeros(list(sizes.values())), array.coords, list(sizes))
    return sides_of(read_record(array, "time", None))


@pytest.mark.parametrize("wraps", [False, True])
@pytest.mark.parametrize(("length", "size"), [(20, 10), (23, 7), (5, 4), (9, 2), (6, 1), (4, 9)])
def test_every_cell_is_in_a_span_and_inner_ones_are_well_inside_one(length, size, wraps):
    best = np.zeros(length)
    for span in Row(np.arange(length), wraps).spans(size):
        assert len(set(span.positions)) == min(size, length)
        np.maximum.at(best, span.positions, span.weights)
    assert best.min() > 0
    assert best[slice(None) if wraps else slice(size // 2, -size // 2)].min(initial=1) > 0.3


def test_a_tile_is_a_box():
    tiles = cover([Row(np.arange(4)), Row(np.arange(6))], (4, 6), (2, 4))
    assert len(tiles) == 3 * 2
    assert tiles[-1].cells.tolist() == [14, 15, 16, 17, 20, 21, 22, 23]


def test_a_span_of_stations_holds_the_nearest_whatever_their_order():
    points = np.random.default_rng(0).random((200, 3))
    spans = Scatter(points).spans(20)
    for span in spans:
        distances = np.linalg.norm(points - points[span.positions[0]], axis=1)
        assert span.positions.tolist() == np.argsort(distances)[:20].tolist()
    reversed_spans = Scatter(points[::-1]).spans(20)
    assert [(199 - s.positions).tolist() for s in reversed_spans] == [
        s.positions.tolist() for s in spans
    ]


def test_stations_that_share_a_place_are_all_covered():
    spans = Scatter(np.zeros((30, 3))).spans(5)
    assert {at for span in spans for at in span.positions} == set(range(30))


@pytest.mark.parametrize(
    ("lon", "order", "wraps"),
    [
        ([-180, -90, 0, 90], [2, 3, 0, 1], True),
        ([0, 90, 180, 270, 360], [0, 4, 1, 2, 3], True),
        ([0, 10, 340, 350], [2, 3, 0, 1], False),
        ([30, 20, 10], [2, 1, 0], False),
    ],
)
def test_longitudes_run_eastwards_and_wrap_if_they_go_round(lon, order, wraps):
    (side,) = sides(lon=lon)
    assert (side.order.tolist(), side.wraps) == (order, wraps)


@pytest.mark.parametrize(("step", "wraps"), [(30, True), (20, False)])
def test_a_curvilinear_grid_wraps_along_the_dimension_that_goes_round(step, wraps):
    lon = (step * np.arange(12) + np.arange(3)[:, None] + 100) % 360
    along_y, along_x = sides(lon=(("y", "x"), lon), lat=(("y", "x"), 0 * lon))
    assert (along_y.wraps, along_x.wraps) == (False, wraps)


def test_stations_are_neighbours_across_the_date_line():
    (side,) = sides(lon=("station", [179, 0, -179, 170.0]), lat=("station", [0, 0, 0, 0.0]))
    assert [0, 2] in [sorted(span.positions) for span in side.spans(2)]


def test_a_section_keeps_the_shape_of_a_tile_until_it_meets_an_edge():
    assert enlarged((5, 10), (100, 100), 800) == [20, 40]
    assert enlarged((5, 10), (8, 500), 800) == [8, 100]
    assert enlarged((5, 10), (8, 50), 800) == [8, 50]
