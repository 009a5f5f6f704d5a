import re

import numpy as np
import pytest

from tests import support
from tests.support import stations
from xdenoise import DenoiseWarning


@pytest.fixture(params=[None, {"time": 100}], ids=["numpy", "dask"])
def chunks(request):
    return request.param


def maybe_lazy(da, chunks):
    return da if chunks is None else da.chunk(chunks)


def rain():
    return (stations(400) - 280).clip(min=0)


@pytest.mark.filterwarnings("ignore:.*has lost signal")
def test_values_outside_the_declared_range_are_used_and_the_remedy_masks_them(chunks):
    da = stations().assign_attrs(valid_range=[200, 300])
    da[7, 3] = 301
    with pytest.warns(DenoiseWarning, match=r"to 301, outside its valid_range") as caught:
        denoised = maybe_lazy(da, chunks).denoise.optimal().denoised
    assert denoised.notnull().all()
    remedy = re.search(r"da\.where\(.*\)\)", str(caught[0].message)).group()
    assert np.argwhere(eval(remedy, {"da": da}).isnull().values).tolist() == [[7, 3]]


@pytest.mark.filterwarnings("ignore:.*has lost signal")
@pytest.mark.parametrize(
    ("make", "limits"),
    [(rain, {"min": 0}), (lambda: (100 - rain()).assign_attrs(valid_max=100), {"max": 100})],
)
def test_a_result_beyond_a_limit_is_told_to_clip(make, limits, chunks):
    da, ((side, limit),) = maybe_lazy(make(), chunks), limits.items()
    with pytest.warns(DenoiseWarning, match=rf"\.clip\({side}={limit}\)"):
        denoised, fit = da.denoise.optimal(rank=4)
    assert (denoised.clip(**limits) != denoised).any()
    with support.counting_computes() as calls, pytest.warns(DenoiseWarning, match=r"\.clip"):
        da.denoise.apply(fit)
    assert not calls


def test_a_wide_range_and_cells_that_are_always_zero_are_no_cause_for_a_warning(chunks):
    da = stations().assign_attrs(valid_range=[0, 350])
    da[:, :4] = 0
    denoised, fit = maybe_lazy(da, chunks).denoise.optimal()
    assert denoised.min() == 0
    assert "piled_at_zero" not in fit.attrs


@pytest.mark.parametrize("method", ["fill", "despike"])
def test_a_repair_warns_of_values_outside_the_declared_range(method, chunks):
    da = stations().assign_attrs(valid_max=300)
    da[7, 3] = 301
    with pytest.warns(DenoiseWarning, match="to 301, outside its valid_max"):
        getattr(maybe_lazy(da, chunks).denoise, method)()


@pytest.mark.parametrize(
    ("value", "message"), [(301, "outside its valid_max"), (-9999, "-9999.*fill value")]
)
def test_calls_that_fit_nothing_check_the_values_too(value, message):
    da = stations().assign_attrs(valid_max=300)
    model = da.denoise.fill().diagnostics
    da[7, 3] = value
    for call in (da.denoise.lagged_covariance, lambda: da.denoise.apply(model)):
        with pytest.warns(DenoiseWarning, match=message):
            call()


@pytest.mark.filterwarnings("ignore:.*has lost signal")
def test_a_forecast_of_negative_rain_is_told_to_clip(chunks):
    with pytest.warns(DenoiseWarning, match=r"\.clip"):
        fit = rain().denoise.optimal(rank=4).diagnostics
    with pytest.warns(DenoiseWarning, match=r"goes below zero.*\.clip\(min=0\)"):
        low = maybe_lazy(rain(), chunks).denoise.forecast(fit, quantiles=[0.05])
    assert low.min() < 0
