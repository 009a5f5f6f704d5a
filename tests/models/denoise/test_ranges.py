import numpy as np
import pytest
import xarray as xr

from xdenoise import DenoiseWarning


def rain():
    """Monthly totals, of which none is exactly zero."""
    rng, steps = np.random.default_rng(0), np.arange(144)[:, None]
    season = np.exp(2.5 * np.cos(2 * np.pi * steps / 12 + rng.uniform(0, 1, 50)))
    values = season * rng.gamma(2, 0.5, (144, 50)) * rng.gamma(4, 0.25, (144, 1))
    return xr.DataArray(values, dims=("time", "cell"), name="pr")


@pytest.mark.parametrize("chunks", [None, 50])
def test_an_amount_that_goes_below_zero_is_told_to_clip(chunks):
    da = rain().chunk(chunks) if chunks else rain()
    with pytest.warns(DenoiseWarning, match=r"below zero, which the input never.*clip\(min=0\)"):
        denoised = da.denoise.smooth().denoised
    assert denoised.min() < 0


def test_anomalies_may_go_below_zero():
    assert (rain() - 1).denoise.smooth().denoised.min() < 0
