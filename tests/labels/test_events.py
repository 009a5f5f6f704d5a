import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xdenoise._labels.events import events_of

DAYS = pd.date_range("2020-01-01", periods=8)


@pytest.fixture
def flag():
    codes = np.array([[0, 4, 4, 1, 4, 0, 5, 1], [5, 1, 5, 6, 6, 6, 0, 7]], "i1").T
    return xr.DataArray(codes, {"time": DAYS, "station": ["a", "b"]})


def departure(flag):
    return flag.copy(data=np.array([[0, 1, -3, 0, 2, 0, 9, 0], [4, 0, 5, 1, 2, -1, 0, np.nan]]).T)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x,
        lambda x: x.T,
        lambda x: x.chunk(time=2, station=1),
        lambda x: x.isel(time=slice(None, None, -1)),
    ],
)
def test_each_run_is_a_row_whatever_the_layout(flag, change):
    table = events_of(change(flag), change(departure(flag)), "time")
    expected = {
        "station": list("aabbbb"),
        "start": DAYS[[1, 6, 0, 2, 3, 7]],
        "end": DAYS[[4, 6, 0, 2, 5, 7]],
        "kind": ["stuck", "spike", "spike", "spike", "episode", "estimated"],
        "size": [-3, 9, 4, 5, 2, np.nan],
    }
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))


def test_a_clean_record_has_the_columns_and_no_row(flag):
    table = events_of(flag * 0, None, "time")
    assert (list(table), len(table)) == (["station", "start", "end", "kind", "size"], 0)


def test_cells_without_an_index_are_named_by_position_and_coordinates(flag):
    bare = flag.drop_vars(["station", "time"]).assign_coords(size=("station", [50.0, 60.0]))
    row = events_of(bare, None, "time").iloc[-1]
    assert row[["station", "size_", "start", "end"]].tolist() == [1, 60, 7, 7]


def test_a_single_series_needs_no_cell(flag):
    assert list(events_of(flag.sel(station="a"), None, "time")) == ["start", "end", "kind", "size"]
