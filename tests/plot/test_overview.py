import pickle
from pathlib import Path

import dask
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.collections import QuadMesh
from numpy.testing import assert_array_equal

import xdenoise
from tests.plot.fields import grid
from xdenoise import plot

# The ranks here are chosen for the picture.
pytestmark = pytest.mark.filterwarnings("error", "ignore:.*has lost signal")


def cell_lines(figure):
    return [line.get_ydata() for line in figure.axes[1].lines]


def test_the_overview_shows_the_chosen_cell_and_steps(da, result):
    where = {"station": 5, "time": slice(10, 29)}
    figure = result.plot(sel=where, modes=2)
    figure.draw_without_rendering()
    assert_array_equal(cell_lines(figure), [da.sel(where), result.denoised.sel(where)])
    assert figure.axes[1].get_ylabel() == "wind [m/s]"
    assert [ax.get_title() for ax in figure.axes] == [
        *("Spectrum: rank 3", "Before and after at station = 5"),
        *("Pattern 1", "Factor 1", "Pattern 2", "Factor 2"),
        "Memory of the modes: noise_memory = 0",
    ]
    expected = result.diagnostics.factors.sel(mode=2, time=where["time"])
    assert_array_equal(figure.axes[5].lines[0].get_ydata(), expected)


def test_the_default_cell_is_the_median_of_those_with_few_gaps(da):
    result = da.where((da.station > 2) | (da.time < 60)).denoise.pca(rank=2)
    fraction = result.diagnostics.local_signal_fraction[3:]
    median = int(fraction.station[fraction == fraction.median()].item())
    assert result.plot(modes=0).axes[1].get_title().endswith(f"station = {median}")


def test_the_overview_picks_a_variable_and_a_label_that_has_a_fit(da):
    members = xr.concat([da * np.nan, da, 2 * da], pd.Index(list("abc"), name="member"))
    with pytest.warns(xdenoise.DenoiseWarning, match="too little data"):
        result = xr.Dataset({"u": members, "v/w": -members}).denoise.pca(space="station", rank=2)
    assert result.plot(modes=0).get_suptitle().endswith("\nmember = b")
    figure = result.plot("v/w", sel={"member": "c", "station": 1}, modes=0)
    assert_array_equal(cell_lines(figure)[0], -2 * da.sel(station=1))
    with pytest.raises(ValueError, match="no fit to draw at member = a"):
        result.plot(sel={"member": "a"})
    with pytest.raises(ValueError, match=r"'x' was not denoised.*\['u', 'v/w'\]"):
        result.plot("x")
    with pytest.raises(ValueError, match=r"Pass one.*diagnostics\['u'\]"):
        plot.spectrum(result.diagnostics)
    with pytest.raises(ValueError, match=r"Pass diagnostics.isel\(member=0\)"):
        plot.spectrum(result.diagnostics["u"])


def test_three_space_dimensions_are_cut_at_the_nearest_cell(da):
    coords = {"lat": [0.0, 10.0], "lon": [0.0, 10.0], "level": [850, 500, 200]}
    result = grid(da, tuple(coords), (2, 2, 3), **coords).denoise.pca(rank=1)
    figure = result.plot(sel={"lat": 8, "lon": 1, "level": 500})
    assert figure.axes[1].get_title().endswith("lat = 10, lon = 0, level = 500")
    (mesh,) = figure.axes[2].collections
    assert isinstance(mesh, QuadMesh)
    assert_array_equal(mesh.get_array(), result.diagnostics.basis.sel(mode=1, level=500))
    with pytest.raises(ValueError, match="a map shows two dimensions"):
        plot.pattern(result.diagnostics)


def test_stations_may_have_a_multiindex(da):
    array = grid(da, ("site", "height"), site=list("abc"), height=[2, 10, 50, 100])
    array = array.stack(station=["site", "height"])
    figure = array.denoise.pca(rank=1).plot(sel={"station": ("b", 50)})
    assert_array_equal(cell_lines(figure)[0], da[:, 6])
    assert figure.axes[1].get_title().endswith("station = ('b', 50)")


@pytest.mark.parametrize("method", ["optimal", "pca", "smooth"])
def test_a_constant_record_has_no_rows_of_modes(da, method):
    with pytest.warns(xdenoise.DenoiseWarning, match="constant in time"):
        figure = getattr(xr.ones_like(da).denoise, method)().plot()
    figure.draw_without_rendering()
    assert len(figure.axes) == 2
    assert figure.axes[0].get_title() == "Spectrum: rank 0"


def test_a_pickled_result_shows_the_denoised_cell_alone(result):
    figure = pickle.loads(pickle.dumps(result)).plot(sel={"station": 1}, modes=0)
    assert_array_equal(cell_lines(figure), [result.denoised.sel(station=1)])


def test_a_lazy_result_loads_one_cell_and_the_factors_in_one_pass(da):
    loaded = []

    def scheduler(graph, keys, **kwargs):
        blocks = dask.get(graph, keys, **kwargs)
        loaded.append(
            sum(np.size(block) for block in dask.core.flatten(list(blocks), (list, tuple)))
        )
        return blocks

    result = da.chunk(time=60).denoise.pca(rank=3)
    with dask.config.set(scheduler=scheduler):
        result.plot(modes=1)
    n_modes = 3 + int(result.diagnostics.noise_rank)
    assert loaded == [(3 + n_modes) * 120]
    assert result.diagnostics.factors.chunks


@pytest.mark.parametrize(("backend", "stays_open"), [("inline", False), ("widget", True)])
def test_a_notebook_shows_the_overview_once(result, monkeypatch, backend, stays_open):
    figure = result.plot(modes=0)
    monkeypatch.setattr(plt, "get_backend", lambda: backend)
    figure._repr_mimebundle_(include=None, exclude=None)
    assert bool(plt.get_fignums()) == stays_open


@pytest.mark.parametrize("name", ["mode", "component", "factors", "step", "kept"])
def test_a_dimension_may_have_one_of_our_names(da, result, name):
    renamed = da.rename(station=name).denoise.optimal(rank=3)
    figure = renamed.plot(sel={name: 5}, modes=1)
    assert_array_equal(cell_lines(figure)[1], result.denoised[:, 5])
    for ax in (figure.axes[3], plot.factor(renamed.diagnostics)):
        assert_array_equal(ax.lines[0].get_ydata(), result.diagnostics.factors[:, 0])


def test_a_fit_of_format_1_has_an_overview():
    with xr.open_dataset(Path(__file__).parents[1] / "fixtures/format1_optimal.nc") as saved:
        figure = xdenoise.Result(saved.time_mean + saved.factors.dot(saved.basis), saved).plot()
    assert "Memory of the modes: noise_memory = 0" in [ax.get_title() for ax in figure.axes]
