"""The check of the trend, the cycle and the swings in what was removed."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xdenoise
from xdenoise import DenoiseWarning

STEPS = np.arange(240)
PARTS = {
    "trend": (STEPS - 120) / 70,
    "cycle": np.sqrt(2) * np.cos(2 * np.pi * STEPS / 12),
    "swings": 1.5 * np.cos(2 * np.pi * (STEPS - 119.5) / 160),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*has rank 0")


def hidden(series, pattern):
    """Put a faint signal under white noise, beside one loud mode that a rank of 1 keeps."""
    rng = np.random.default_rng(0)
    loud = rng.standard_normal(pattern.shape)
    values = np.multiply.outer(series, pattern) + rng.standard_normal((240, *pattern.shape))
    values += np.multiply.outer(5 * np.sin(STEPS), loud - loud.mean())
    return xr.DataArray(values, dims=("time", "y", "x")[: values.ndim], name="ewh")


def dipole():
    pattern = np.zeros((20, 20))
    pattern[:5, :5], pattern[10:15, 5:10] = 0.3, -0.3
    return pattern


@pytest.mark.parametrize("part", PARTS)
def test_each_part_that_the_area_mean_lost_is_named_with_its_share(part):
    da = hidden(PARTS[part], np.full((4, 5), 0.3))
    with pytest.warns(DenoiseWarning, match=rf"removed \d+% of the [a-z ]*{part}.* the area mean"):
        result = da.denoise.optimal(rank=1)
    shares = {name: float(result.diagnostics[f"lost_{name}"]) for name in PARTS}
    assert shares == pytest.approx(dict.fromkeys(PARTS, 0) | {part: 1}, abs=0.05)
    assert result.diagnostics.removed_holds_signal
    assert f"of the {part})" in repr(result)


def test_a_regional_loss_names_a_tile_if_the_method_has_one():
    da = hidden(PARTS["swings"], dipole())
    with pytest.warns(DenoiseWarning, match="regions 5 cells across. Try tile=10"):
        da.chunk(time=100, y=7).denoise.optimal(rank=1)
    with pytest.warns(DenoiseWarning, match=r"regions 5 cells across. Try optimal\(\)"):
        da.denoise.pca(rank=1)


def test_stations_are_grouped_by_where_they_are():
    rng = np.random.default_rng(1)
    lat, lon = rng.uniform(0, 10, 200), rng.uniform(0, 80, 200)
    pattern = 0.3 * ((lon < 10) * 1.0 - (lon > 70))
    da = hidden(PARTS["swings"], pattern - pattern.mean())
    da = da.assign_coords(y=[f"S{number}" for number in range(200)])
    with pytest.warns(DenoiseWarning, match="Try tile=50"):
        da.assign_coords(lat=("y", lat), lon=("y", lon)).denoise.optimal(rank=1)
    with warnings.catch_warnings(action="ignore"):
        assert da.denoise.optimal(rank=1).diagnostics.lost_swings == 0


@pytest.mark.filterwarnings("ignore:.*has lost signal")
@pytest.mark.parametrize("method", ["optimal", "smooth"])
@pytest.mark.parametrize("standardize", [False, True])
def test_trend_kept_is_that_of_the_weighted_area_mean(method, standardize):
    da = hidden(PARTS["trend"], np.linspace(0, 0.4, 400).reshape(20, 20))
    da[30:45], da[:, 0, :7] = np.nan, np.nan
    weights = xr.DataArray(np.linspace(2, 0, 20), dims="y")
    result = getattr(da.denoise, method)(weights=weights, standardize=standardize)
    present = da.notnull().any(["y", "x"]).values
    before, after = (
        np.polyfit(STEPS[present], each.weighted(weights).mean(["y", "x"])[present], 1)[0]
        for each in (da, result.denoised)
    )
    assert result.diagnostics.trend_kept == pytest.approx(after / before)
    assert f"{after / before:.0%}" in repr(result).splitlines()[2].split()[-1]


def test_an_area_mean_of_rounding_error_is_not_judged():
    result = xdenoise.simulate(rng=6).observed.denoise.smooth()
    assert np.isnan(result.diagnostics.trend_kept)
    assert "no clear trend" in repr(result)


def test_noise_seldom_raises_the_alarm():
    rng = np.random.default_rng(0)
    noise = xr.DataArray(rng.standard_normal((100, 80, 10, 10)), dims=("run", "time", "y", "x"))
    with warnings.catch_warnings(action="ignore"):
        fit = noise.denoise.optimal(space=["y", "x"]).diagnostics
    assert np.count_nonzero(fit.lost_trend + fit.lost_cycle + fit.lost_swings) <= 3


def test_noise_within_its_memory_is_no_loss():
    shocks = np.random.default_rng(0).standard_normal((605, 10, 10))
    da = xr.DataArray(sum(shocks[lag : lag + 600] for lag in range(6)), dims=("time", "y", "x"))
    assert da.denoise.optimal(noise_memory=5).diagnostics.lost_swings == 0
    assert da.denoise.pca(rank=0).diagnostics.lost_swings == pytest.approx(1)


def test_grace_is_told_of_its_swings(data_dir):
    ewh = xr.load_dataset(data_dir / "real_noise" / "grace_csr.nc").ewh
    with pytest.warns(DenoiseWarning, match="of the slow swings .* Try tile=10"):
        assert ewh.denoise.smooth().diagnostics.lost_swings > 0.9


def test_a_long_record_of_many_regions_is_judged_in_runs_of_steps():
    steps = np.arange(9000)[:, None]
    values = np.random.default_rng(0).normal(size=(9000, 1000)) + 0.05 * np.sin(steps / 58)
    values[100:110] = np.nan
    with pytest.warns(DenoiseWarning, match="rank 0"):
        fit = xr.DataArray(values, dims=("time", "cell")).denoise.pca(rank=0).diagnostics
    assert (fit.lost_cycle, fit.lost_trend) == (pytest.approx(1), 0)
