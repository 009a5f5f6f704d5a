import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=20,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=300)
settings.load_profile("seeded")


def pytest_configure(config):
    if config.getoption("numprocesses", None):
        # The workers inherit this. Their BLAS threads would otherwise fight over the cores.
        os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def data_dir():
    if not os.environ.get("XDENOISE_DATA"):
        pytest.skip("XDENOISE_DATA does not name the folder of real data")
    return Path(os.environ["XDENOISE_DATA"])
