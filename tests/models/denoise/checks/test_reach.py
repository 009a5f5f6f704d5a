import numpy as np
import pytest
import xarray as xr

import xdenoise


def network(n_time):
    rng = np.random.default_rng(0)
    slow = np.outer(np.sin(np.arange(n_time) / 9), rng.normal(size=200))
    noise = rng.normal(size=(n_time, 19)) @ rng.normal(size=(19, 200))
    return xr.DataArray(5 * slow + noise, dims=("time", "station"))


def test_lags_that_a_short_record_cannot_carry_are_reported():
    with pytest.warns(xdenoise.DenoiseWarning, match="too short for lags=12.*Pass lags=6"):
        network(240).denoise.optimal(lags=12)
    assert network(240).denoise.optimal(lags=6).diagnostics.signal_rank >= 1
    assert network(480).denoise.optimal(lags=12).diagnostics.signal_rank >= 1


def test_components_that_a_short_record_cannot_carry_are_reported():
    da = network(120) + np.random.default_rng(1).normal(size=(120, 200))
    with pytest.warns(xdenoise.DenoiseWarning) as caught:
        da.denoise.optimal(lags=1, estimator=xdenoise.Canonical(n_components=60))
    assert any("n_components=60, so the fit worked in 40" in str(w.message) for w in caught)
