import dask
import numpy as np
import pytest
import xarray as xr

from xdenoise import DenoiseWarning
from xdenoise._labels import flags
from xdenoise._labels.inputs.record import read_record

DIMS = ("time", "station")


def flagged(qc, values=None, **attrs):
    qc = np.array(qc)[:, None].repeat(2, axis=1)
    values = np.ones(qc.shape) if values is None else np.array(values)[:, None].repeat(2, axis=1)
    return xr.Dataset({"x": (DIMS, values, {"ancillary_variables": "qc"}), "qc": (DIMS, qc, attrs)})


def read(ds):
    return flags.input_flags(read_record(ds.x, "time", None, ds))


def words(codes):
    return [flags.MEANINGS[code] for code in np.asarray(codes)[:, 0]]


@pytest.mark.parametrize(
    ("meanings", "bad"),
    [
        ("PASS NOT_EVALUATED SUSPECT FAIL MISSING", [3, 4]),
        ("no_qc_performed good_data probably_good_data probably_bad_data bad_data", [3, 4]),
        ("quality_good sensor_nonfunctional outside_valid_range", [1, 2]),
        ("no_data bad_data worst_quality low_quality best_quality", [0, 1, 2]),
        ("no_error not_failed not_good do_not_use default interpolated_value", [2, 3]),
    ],
)
def test_the_words_of_an_archive_say_which_values_are_bad(meanings, bad):
    values = np.arange(len(meanings.split()))
    codes = read(flagged(values, flag_values=values, flag_meanings=meanings))
    assert codes.dtype == np.int8
    assert np.flatnonzero(flags.is_fault(codes[:, 0])).tolist() == bad


@pytest.mark.parametrize(
    ("attrs", "bad"),
    [
        ({"flag_masks": [1, 2], "flag_meanings": "low_battery disk_fault"}, [2, 3]),
        ({"flag_masks": [3, 3], "flag_values": [1, 2], "flag_meanings": "fine failed"}, [2]),
        ({"flag_masks": [1, 2], "flag_meanings": "a b", "flag_assessments": "Bad Suspect"}, [1, 3]),
        ({"flag_values": "0, 3", "flag_meanings": ["good", "bad"]}, [3]),
        ({"standard_name": "aggregate_quality_flag"}, [4]),
    ],
)
def test_each_way_to_declare_flags_is_read(attrs, bad):
    codes = read(flagged([0, 1, 2, 3, 4, np.nan], **attrs))
    assert np.flatnonzero(flags.is_fault(codes[:, 0])).tolist() == bad


def test_a_gap_that_is_flagged_missing_is_no_fault_but_a_number_is():
    ds = flagged([9, 9], [np.nan, -99], flag_values=[1, 9], flag_meanings="good missing")
    assert words(read(ds)) == ["missing", "flagged_in_input"]


def test_flags_on_dask_stay_lazy_and_follow_the_layout_of_the_values():
    ds = flagged([1, 4, 1], flag_values=[1, 4], flag_meanings="good bad")
    ds = ds.assign(x=ds.x.T.chunk(time=2), qc=ds.qc.isel(station=0)).set_coords("qc")
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        codes = flags.input_flags(read_record(ds.x, "time", None))
    assert codes.chunks == ((2, 1), (2,))
    assert words(codes) == ["good", "flagged_in_input", "good"]


def test_variables_that_are_no_flags_or_are_not_linked_say_nothing():
    assert read(flagged([4, 4], long_name="number of samples")) is None
    assert read(flagged([4], flag_values=[4], flag_meanings="bad").drop_attrs()) is None


@pytest.mark.parametrize("attrs", [{"flag_values": [1, 4, 9]}, {}])
def test_flags_that_cannot_be_read_are_reported(attrs):
    with pytest.warns(DenoiseWarning, match="'qc' of 'x' were not used"):
        assert read(flagged([1, 4], flag_meanings="good bad", **attrs)) is None


def test_a_repair_keeps_the_reasons_of_an_earlier_call():
    nan = np.nan
    earlier = [flags.GOOD, flags.STUCK, flags.MISSING, flags.MISSING, flags.ESTIMATED, flags.GOOD]
    ds = flagged(earlier, [1, nan, nan, nan, 1, 9], **flags.SERIES.attrs)
    repaired = np.array([1, 1, 1, nan, 1, 1])[:, None]
    codes = flags.flag_of_repair(ds.x.values, repaired, read(ds), {flags.SPIKE: ds.x.values > 5})
    assert codes.dtype == np.int8
    assert words(codes) == ["good", "stuck", "estimated", "missing", "estimated", "spike"]


def test_masking_the_faults_keeps_the_float_width():
    masked = flags.without_faults(np.ones(2, "f4"), np.array([flags.ESTIMATED, flags.STUCK]))
    np.testing.assert_array_equal(masked, np.array([1, np.nan], "f4"), strict=True)
