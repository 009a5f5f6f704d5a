import pytest

import xdenoise


@pytest.fixture(scope="module")
def record():
    observed = xdenoise.simulate(n_time=500, n_space=20, unstructured_fraction=0.1, rng=1).observed
    return (280 + 5 * observed).assign_attrs(units="K")


@pytest.fixture(scope="module")
def fit(record):
    return record.denoise.optimal().diagnostics
