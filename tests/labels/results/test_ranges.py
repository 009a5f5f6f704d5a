import re

import numpy as np
import pytest

from tests import support
from tests.support import stations
from xdenoise import DenoiseWarning

pytestmark = pytest.mark.parametrize("chunks", [None, {"time": 100}])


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
