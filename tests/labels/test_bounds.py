import numpy as np
import pytest
import xarray as xr

from xdenoise._labels.bounds import check_bounds, limits_of


@pytest.mark.parametrize(
    ("bounds", "limits"),
    [
        (None, (2, 7)),
        ((0, None), (0, np.inf)),
        ([None, 1.5], (-np.inf, 1.5)),
        (np.r_[0, 1], (0, 1)),
    ],
)
def test_bounds_take_the_place_of_the_declared_range(bounds, limits):
    array = xr.DataArray([3.0], attrs={"valid_range": [2, 7]})
    assert limits_of(array, check_bounds(bounds)) == limits


@pytest.mark.parametrize(
    "bounds", [0, "01", (0,), (0, 1, 2), ("0", 1), (1, 1), (2, 1), (np.nan, 1)]
)
def test_bad_bounds_are_refused(bounds):
    with pytest.raises((TypeError, ValueError), match="bound"):
        check_bounds(bounds)
