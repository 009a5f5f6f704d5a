"""The README's first command runs in silence, and does what it says."""

import subprocess
import sys
from pathlib import Path

import iris_sample_data
import numpy as np
import pytest
import xarray as xr

SCRIPT = Path(__file__).parents[1] / "examples" / "quickstart.py"
pytestmark = pytest.mark.xdist_group("quickstart")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("quickstart")


@pytest.fixture(scope="module")
def process(folder):
    """Run it in a process of its own, which has a user's warning filters and not pytest's."""
    return subprocess.run([sys.executable, SCRIPT], cwd=folder, capture_output=True, text=True)


def test_it_warns_of_nothing_and_filters_nothing(process):
    assert (process.returncode, process.stderr) == (0, "")
    assert "looks like noise" in process.stdout
    assert "warnings" not in SCRIPT.read_text(encoding="utf-8")


def test_it_names_the_files_that_it_writes(process, folder):
    written = {path.name for path in (folder / "output").iterdir()}
    assert written == {"denoised.nc", "diagnostics.nc", "overview.png", "before-after.png"}
    assert all(name in process.stdout for name in written)


@pytest.mark.usefixtures("process")
def test_the_warming_stays_and_the_weather_goes(folder):
    source = Path(iris_sample_data.path) / "A1B_north_america.nc"
    observed = xr.load_dataset(source).air_temperature.values
    denoised = xr.load_dataset(folder / "output" / "denoised.nc").air_temperature.values

    def warming(values):
        return values[-30:].mean() - values[:30].mean()

    assert warming(denoised) == pytest.approx(warming(observed), rel=0.03)
    assert np.diff(denoised, axis=0).var() < 0.2 * np.diff(observed, axis=0).var()
