import numpy as np
import pytest
import xarray as xr

from tests.support import assert_close, lose, stations
from xdenoise._labels.cf.values import valid_range


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("dtype", "gap", "attrs"),
    [
        ("i2", -7, {"_FillValue": np.int16(-7)}),
        ("f8", 0, {"missing_value": 0.0}),
        ("f8", -5, {"missing_value": "-5"}),
        ("i1", 255, {"_Unsigned": "true", "_FillValue": np.int8(-1)}),
        ("i1", 255, {"_Unsigned": "true", "_FillValue": np.int8(-1), "scale_factor": 0.5}),
    ],
)
def test_declared_gaps_and_unsigned_bytes_are_decoded(dtype, gap, attrs, lazy):
    meant = lose((128 + 10 * (stations() - 280)).round(), 0.05)
    stored = meant.fillna(gap).astype(int).astype(dtype).assign_attrs(attrs)
    denoised = (stored.chunk(time=50) if lazy else stored).denoise.optimal().denoised
    expected = (meant * attrs.get("scale_factor", 1)).denoise.optimal().denoised
    assert_close(denoised, expected, atol=1e-3)
    assert denoised.attrs == stations().attrs
    assert stored.attrs.keys() >= attrs.keys()


@pytest.mark.filterwarnings("ignore:.*multiple fill values")
def test_several_missing_values_are_masked_and_the_result_can_be_written(tmp_path):
    da = stations().assign_attrs(missing_value=[-1.0, -2.0])
    da[3, 4], da[9, 1] = -1, -2
    da.denoise.optimal().denoised.to_netcdf(tmp_path / "out.nc")
    written = xr.load_dataarray(tmp_path / "out.nc")
    assert np.argwhere(np.isnan(written.values)).tolist() == [[3, 4], [9, 1]]


PACKED = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 100.0}


@pytest.mark.parametrize(
    ("attrs", "encoding", "expected"),
    [
        ({}, {}, (-np.inf, np.inf)),
        ({"valid_min": 0}, {}, (0, np.inf)),
        ({"valid_range": "0, 100"}, {}, (0, 100)),
        ({"valid_range": "unknown"}, {}, (-np.inf, np.inf)),
        ({"valid_range": np.int16([-10, 10])}, PACKED, (95, 105)),
        ({"valid_range": np.float32([-10, 10])}, PACKED, (-10, 10)),
        ({"valid_max": np.int16(10)}, PACKED | {"scale_factor": -0.5}, (95, np.inf)),
        ({"valid_range": np.int8([0, -6])}, {"dtype": "i1", "_Unsigned": "true"}, (0, 250)),
    ],
)
def test_the_valid_range_is_given_in_unpacked_units(attrs, encoding, expected):
    array = xr.DataArray([1.0], attrs=attrs)
    array.encoding = encoding
    assert valid_range(array) == expected
