import pickle
import subprocess
import sys

import dask
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.collections import PathCollection, QuadMesh
from numpy.testing import assert_allclose, assert_array_equal

import xdenoise
from xdenoise import plot

pytestmark = pytest.mark.filterwarnings("error", "ignore::xdenoise.DenoiseWarning")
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


def grid(da, dims=("lat", "lon"), shape=(3, 4), **coords):
    return xr.DataArray(da.values.reshape(-1, *shape), coords, ("time", *dims))


def fit(array):
    return array.denoise.pca(rank=2).diagnostics


def cell_lines(figure):
    return [line.get_ydata() for line in figure.axes[1].lines]


def test_matplotlib_loads_on_first_use_and_its_absence_names_the_remedy():
    script = """
import sys, xdenoise
assert xdenoise.plot.spectrum and "matplotlib" not in sys.modules
sys.modules["matplotlib"] = None
xdenoise.Result(None, None).plot()
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stderr.strip().endswith("pip install matplotlib")


@pytest.mark.parametrize(
    ("method", "scale"), [("optimal", "linear"), ("orthogonal", "log"), ("pca", "log")]
)
def test_the_spectrum_divides_at_the_rank(da, method, scale):
    diagnostics = getattr(da.denoise, method)(rank=2).diagnostics
    ax = plot.spectrum(diagnostics)
    kept, removed, divide = ax.lines
    assert_array_equal(kept.get_ydata(), diagnostics.eigenvalues[:2])
    assert removed.get_xydata()[0].tolist() == [3, diagnostics.eigenvalues[2]]
    assert divide.get_xdata()[0] == 2.5
    assert ax.get_yscale() == scale


def test_panels_draw_a_reopened_fit_on_the_given_axes(da, tmp_path):
    tree = da.to_dataset().denoise.optimal(rank=3).diagnostics
    tree.to_netcdf(tmp_path / "fit.nc")
    _, axes = plt.subplots(3)
    with xr.open_datatree(tmp_path / "fit.nc") as reopened:
        assert plot.spectrum(reopened["observed"], ax=axes[0]) is axes[0]
        assert plot.pattern(reopened["observed"], 2, ax=axes[1]) is axes[1]
        assert plot.factor(reopened["observed"], 2, ax=axes[2]) is axes[2]
    heights = [bar.get_height() for bar in axes[1].patches]
    assert_array_equal(heights, tree["observed"].basis.sel(mode=2))
    assert_array_equal(axes[2].lines[0].get_ydata(), tree["observed"].factors.sel(mode=2))
    assert axes[2].get_ylabel() == "factor [m/s]"
    assert len(plt.get_fignums()) == 1


@pytest.mark.parametrize("order", [("lat", "lon"), ("lon", "lat")])
def test_a_map_has_north_up_a_mask_and_no_seam(da, order):
    lat = ("lat", [60.0, 50, 40], {"units": "degrees_north"})
    array = grid(da, lat=lat, lon=[340.0, 350, 0, 10])
    array = array.where((array.lat != 60) | (array.lon != 340))
    diagnostics = fit(array.transpose("time", *order))
    ax = plot.pattern(diagnostics)
    (mesh,) = ax.collections
    expected = diagnostics.basis.sel(mode=1, lat=[40, 50, 60]).transpose("lat", "lon")
    assert_array_equal(mesh.get_array().filled(np.nan), expected)
    assert mesh.get_array().mask.sum() == 1
    assert (ax.get_xlim(), ax.get_ylim()) == ((-25, 15), (35, 65))
    assert ax.get_ylabel() == "lat [°N]"
    assert mesh.norm(0) == 0.5


def test_a_curvilinear_grid_stays_whole_across_the_date_line(da):
    j, i = np.mgrid[:3, :4]
    lon, lat = (170.0 + 5 * i + j + 180) % 360 - 180, 10.0 * j + i
    array = grid(da, ("j", "i"), lon=(("i", "j"), lon.T), lat=(("j", "i"), lat))
    (mesh,) = plot.pattern(fit(array)).collections
    corners = mesh.get_coordinates()
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    assert_allclose(centres, np.dstack([lon % 360, lat]))


def test_a_grid_with_unplaced_cells_falls_back_on_points(da):
    lat, lon = np.mgrid[:3, :4].astype(float)
    lon[0, 0] = np.nan
    array = grid(da, ("j", "i"), lon=(("j", "i"), lon), lat=(("j", "i"), lat))
    assert isinstance(plot.pattern(fit(array)).collections[-1], PathCollection)


def test_stations_with_a_place_are_points(da):
    place = np.random.default_rng(0).uniform(0, 50, (12, 2))
    array = da.where(da.station != 0).assign_coords(
        x=("station", place[:, 0], {"standard_name": "longitude"}),
        y=("station", place[:, 1], {"units": "degrees_north"}),
    )
    diagnostics = fit(array)
    dead, live = plot.pattern(diagnostics).collections
    assert_array_equal(dead.get_offsets(), place[:1])
    assert_array_equal(live.get_offsets(), place[1:])
    assert_array_equal(live.get_array(), diagnostics.basis.sel(mode=1)[1:])


def test_bars_carry_the_names_of_the_stations(da):
    ax = plot.pattern(fit(da.assign_coords(station=list("lkjihgfedcba"))))
    assert "".join(label.get_text() for label in ax.get_xticklabels()) == "lkjihgfedcba"


@pytest.mark.parametrize(
    ("freq", "last", "tick"),
    [
        ("YS", 2119, "2100"),
        ("5D", 2000 + 595 / 360, "2000-06"),
        ("h", 2000 + 119 / 8640, "2000-01-03"),
    ],
)
def test_a_360_day_calendar_needs_no_other_package(da, freq, last, tick, monkeypatch):
    monkeypatch.setitem(sys.modules, "nc_time_axis", None)
    time = xr.date_range("2000", periods=120, freq=freq, calendar="360_day", use_cftime=True)
    cell = da.isel(station=0).assign_coords(time=time)
    ax = plot.before_after(cell, cell)
    assert_allclose(ax.lines[0].get_xdata()[[0, -1]], [2000, last], rtol=1e-10)
    assert tick in [label.get_text() for label in ax.get_xticklabels()]


def test_a_month_is_marked_at_its_start_when_time_runs_backwards(da):
    time = xr.date_range("2000", periods=120, calendar="noleap", use_cftime=True)
    cell = da.isel(station=0).assign_coords(time=time)[::-1]
    ax = plot.before_after(cell, cell)
    assert_allclose((ax.get_xticks() - 2000) * 365, [31, 59, 90])
    assert ax.get_xticklabels()[0].get_text() == "2000-02"


@pytest.mark.parametrize(
    ("time", "second"),
    [
        (pd.date_range("2000", periods=120, tz="Asia/Tokyo"), np.datetime64("2000-01-02")),
        (pd.period_range("2000", periods=120, freq="M"), np.datetime64("2000-02-01")),
        (pd.timedelta_range(0, periods=120, freq="6h"), 0.25),
        ([f"step {n:03}" for n in range(120)], 1),
    ],
)
def test_time_may_be_of_any_kind(da, time, second):
    cell = da.isel(station=0).assign_coords(time=time)
    assert plot.before_after(cell, cell).lines[0].get_xdata()[1] == second


def test_a_value_between_two_gaps_is_visible():
    cell = xr.DataArray([1, 2, np.nan, 3, np.nan, 4], dims="time")
    assert np.flatnonzero(plot.before_after(cell, cell).lines[0].get_markevery()).tolist() == [3, 5]


def test_the_overview_shows_the_chosen_cell_and_steps(da, result):
    where = {"station": 5, "time": slice(10, 29)}
    figure = result.plot(sel=where, modes=2)
    figure.draw_without_rendering()
    assert_array_equal(cell_lines(figure), [da.sel(where), result.denoised.sel(where)])
    assert figure.axes[1].get_ylabel() == "wind [m/s]"
    assert [ax.get_title() for ax in figure.axes] == [
        *("Spectrum: rank 3", "Before and after at station = 5"),
        *("Pattern 1", "Factor 1", "Pattern 2", "Factor 2"),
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
    figure = getattr(xr.ones_like(da).denoise, method)().plot()
    figure.draw_without_rendering()
    assert len(figure.axes) == 2
    assert figure.axes[0].get_title() == "Spectrum: rank 0"


def test_a_pickled_result_shows_the_denoised_cell_alone(result):
    figure = pickle.loads(pickle.dumps(result)).plot(sel={"station": 1}, modes=0)
    assert_array_equal(cell_lines(figure), [result.denoised.sel(station=1)])


def test_a_lazy_result_loads_one_cell_and_the_leading_factors_in_one_pass(da):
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
    assert loaded == [3 * 120]
    assert result.diagnostics.factors.chunks


@pytest.mark.parametrize(("backend", "stays_open"), [("inline", False), ("widget", True)])
def test_a_notebook_shows_the_overview_once(result, monkeypatch, backend, stays_open):
    figure = result.plot(modes=0)
    monkeypatch.setattr(plt, "get_backend", lambda: backend)
    figure._repr_mimebundle_(include=None, exclude=None)
    assert bool(plt.get_fignums()) == stays_open


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.plot(sel={"staton": 1}), "'staton', which is no dimension"),
        (lambda r: r.plot(sel={"station": 99}), "station=99.*from 0 to 11"),
        (lambda r: r.plot(sel={"station": [1, 2]}), "2 labels along 'station'"),
        (lambda r: r.plot(sel={"time": slice(500, 600)}), "0 of the steps"),
        (lambda r: r.plot(sel="station"), "sel must map dimensions to labels"),
        (lambda r: r.plot("other"), "chooses from a Dataset"),
        (lambda r: r.plot(modes=-1), "modes must be at least 0"),
        (lambda r: plot.pattern(r.diagnostics, 0), "mode must be at least 1"),
        (lambda r: plot.factor(r.diagnostics, 4), "no mode 4: the fit has rank 3"),
        (lambda r: plot.spectrum(r), "got Result. Pass result.diagnostics"),
        (lambda r: plot.factor(r.diagnostics.drop_vars("factors")), r"lack \['factors'\]"),
        (lambda r: plot.before_after(r.denoised, r.denoised), "needs one cell"),
        (lambda r: plot.before_after(r.denoised[:, 0], r), "denoised must be a DataArray"),
    ],
)
def test_a_bad_request_names_its_cause_and_leaves_no_figure(result, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(result)
    assert not plt.get_fignums()
