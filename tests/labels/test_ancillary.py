import numpy as np
import pytest
import xarray as xr

from tests import support
from tests.models.screen.networks import air, words


def described():
    da = air(600, 5).drop_vars("station")
    da[100:130, 1] = da[100, 1].item()
    da[300:305, 2] = np.nan
    da.attrs |= {"standard_name": "air_temperature", "units_metadata": "temperature: on_scale"}
    da.time.attrs |= {"standard_name": "time", "units_metadata": "leap_seconds: none"}
    return da


@pytest.fixture(scope="module")
def chained(tmp_path_factory):
    path = tmp_path_factory.mktemp("chain") / "screened.nc"
    described().denoise.screen().to_dataset().to_netcdf(path, format="NETCDF3_CLASSIC")
    return xr.load_dataset(path).denoise.fill().to_dataset()


def test_after_screen_and_fill_the_flag_says_what_was_measured_and_why_the_rest_was_not(chained):
    expected = np.full(chained.t.shape, "good", object)
    expected[100:130, 1], expected[300:305, 2] = "stuck", "estimated"
    assert chained.t.ancillary_variables == "t_flag t_standard_error"
    np.testing.assert_array_equal(words(chained.t_flag), expected)
    np.testing.assert_array_equal(chained.t == described(), expected == "good")
    np.testing.assert_array_equal(chained.t_standard_error > 0, expected != "good")
    assert chained.t_standard_error.standard_name == "air_temperature standard_error"


@pytest.mark.filterwarnings("ignore")
def test_the_file_passes_compliance_checker(chained, tmp_path):
    runner = pytest.importorskip("compliance_checker.runner")
    chained.to_netcdf(tmp_path / "out.nc")
    runner.CheckSuite.load_all_available_checkers()
    report = tmp_path / "report.txt"
    passed, _ = runner.ComplianceChecker.run_checker(
        str(tmp_path / "out.nc"), ["cf:1.11"], 0, "lenient", output_filename=str(report)
    )
    assert passed, report.read_text()


def test_a_later_call_keeps_the_errors_of_earlier_estimates(chained):
    again = chained.denoise.fill().to_dataset()
    assert list(again) == list(chained)
    xr.testing.assert_equal(again.t_flag, chained.t_flag)
    xr.testing.assert_equal(again.t_standard_error[300:305], chained.t_standard_error[300:305])


@pytest.mark.filterwarnings("ignore::xdenoise.DenoiseWarning")
def test_a_filter_carries_the_flag_and_drops_the_error_of_the_old_values(chained):
    smoothed = chained.denoise.pca(rank=2).to_dataset()
    assert list(smoothed) == ["t", "t_flag"]
    xr.testing.assert_equal(smoothed.t_flag, chained.t_flag)


def test_adjustments_add_up():
    da = air(600, 5)
    da[:300, 1] += 5
    once = da.denoise.homogenize().to_dataset()
    once.t[:100, 3] += 5
    given = once.t - once.t_adjustment
    twice = once.denoise.homogenize().to_dataset()
    assert (twice.t_adjustment[0, [1, 3]] < -3).all()
    xr.testing.assert_allclose(twice.t - twice.t_adjustment, given)


def test_other_variables_keep_their_names_and_links():
    da = described().assign_attrs(ancillary_variables="count")
    ds = xr.Dataset({"t": da, "count": xr.ones_like(da).drop_attrs(), "t_flag": 1})
    result = ds.denoise.screen()
    assert result.to_dataset().t.ancillary_variables == "count t_flag_"
    assert result.to_dataset().t_flag == 1
    assert result.denoised.t.ancillary_variables == ds.t.ancillary_variables == "count"


def test_an_array_gets_a_name_loses_links_that_lead_nowhere_and_stays_lazy():
    da = described().assign_attrs(ancillary_variables="qc", grid_mapping="crs").rename(None)
    result = da.chunk(time=200).denoise.screen()
    with support.counting_computes() as computes:
        ds = result.to_dataset()
    assert not computes
    assert ds.data_flag.chunks == ds["data"].chunks
    assert ds["data"].attrs == described().attrs | {"ancillary_variables": "data_flag"}
