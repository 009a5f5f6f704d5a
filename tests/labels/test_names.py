"""No name of the user's is refused, or confused with another."""

import numpy as np
import pytest
import xarray as xr

from tests.support import assert_close, stations

OURS = ["component", "mode", "lag", "noise_mode", "tap_distance", "basis", "taps", "factors"]


@pytest.mark.parametrize("role", ["time", "station", "member"])
@pytest.mark.parametrize("name", OURS)
def test_a_dimension_may_have_one_of_our_names(tmp_path, name, role):
    da = stations().expand_dims(member=[7])
    called = {dim: name if dim == role else dim for dim in da.dims}
    method = "smooth" if name.startswith("tap") else "optimal"
    expected, usual = getattr(da.denoise, method)(space="station")
    renamed = da.rename({role: name})
    result = getattr(renamed.denoise, method)(called["time"], called["station"])
    assert_close(result.denoised, expected.rename({role: name}))
    assert_close(result.diagnostics, usual.rename({name: f"{name}_"}).rename({role: name}))
    assert "looks like noise" in repr(result) or "slight memory" in repr(result)
    result.diagnostics.to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert_close(renamed.denoise.apply(fit), result.denoised)
    if method == "optimal" and role == "station":
        np.testing.assert_allclose(renamed.denoise.forecast(fit), da.denoise.forecast(usual))


def test_a_spare_coordinate_changes_none_of_our_names():
    da = stations().assign_coords(mode="day", lag=("station", np.arange(24)))
    assert da.denoise.optimal().diagnostics.mode_autocorrelation.dims == ("mode", "lag")


def test_new_data_may_add_a_dimension_with_one_of_our_names():
    denoised, fit = stations().denoise.optimal()
    assert_close(stations().expand_dims(mode=2).denoise.apply(fit), denoised.expand_dims(mode=2))


def test_the_lagged_covariance_gives_way_too():
    da = stations().rename(station="lag").assign_coords(lag_2=0)
    found = da.denoise.lagged_covariance()
    assert found.dims == ("lag_", "lag", "lag_2_")
    np.testing.assert_allclose(found, stations().denoise.lagged_covariance())


@pytest.mark.parametrize("names", [["a/b", "a_b", "a_b_"], [".", "..", ""], [1, "1", ("a", 1)]])
def test_each_variable_gets_its_own_node_and_its_own_fit(names):
    dataset = xr.Dataset({name: stations() + 100 * at for at, name in enumerate(names)})
    denoised, fits = dataset.denoise.optimal()
    assert len(fits.children) == 3
    assert_close(dataset.denoise.apply(fits), denoised)
    for name in names:
        assert_close(dataset[name].denoise.apply(fits), denoised[name])
