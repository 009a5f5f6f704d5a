import matplotlib
import matplotlib.pyplot as plt
import pytest

import xdenoise

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def da():
    observed = xdenoise.simulate(n_time=120, n_space=12, rank=3, rng=0).observed
    return observed.assign_attrs(long_name="wind", units="m/s")


@pytest.fixture(scope="module")
def result(da):
    return da.denoise.optimal(rank=3)
