"""What every model promises. A method is tested here as soon as the registry lists it."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xdenoise
from tests import support
from xdenoise._cli.main import main
from xdenoise._models.protocol import CANNOT_FILL
from xdenoise._models.registry import METHODS

# What a method makes of this record's faults is for its own tests to judge.
pytestmark = pytest.mark.filterwarnings("ignore::xdenoise.DenoiseWarning")
CASES = {name: (name, {}) for name in METHODS} | {"tiled": ("smooth", {"tile": 6})}
TOLERANCE = 1e-3
"""In kelvin, where the noise is about 1. Iterative solvers stop short of the exact answer."""


@pytest.fixture(params=CASES)
def case(request):
    return request.param


def record(seed=0):
    """A network with work for every method: noise, gaps, a spike and a jump."""
    da = support.stations(160, 12, seed)
    da += 3 * np.sin(np.arange(160) / 9)[:, None]
    da[70, 3] += 80
    da[:110, 2] += 30
    da[20:26, 7] = da[100, 1] = np.nan
    return da.assign_coords(height=("station", np.arange(12.0), {"units": "m"}))


def run(case, data, **options):
    method, fixed = CASES[case]
    return getattr(data.denoise, method)(**fixed, **options)


@cache
def fitted(case):
    return run(case, record())


def assert_close(actual, expected, atol=TOLERANCE):
    support.assert_close(actual, expected, atol)


def series_of(diagnostics):
    return {name: each for name, each in diagnostics.items() if "time" in each.dims}


def test_only_the_values_change(case):
    given = record()
    cleaned, diagnostics = run(case, given)
    xr.testing.assert_identical(given, record())
    assert not cleaned.equals(given)
    xr.testing.assert_identical(cleaned.copy(data=given.values), given)
    xr.testing.assert_identical(cleaned, fitted(case).denoised)
    assert diagnostics.attrs["method"] == CASES[case][0]
    assert all("long_name" in each.attrs for each in diagnostics.data_vars.values())


@pytest.mark.parametrize("chunks", [{"time": (1, 58, 2, 99)}, {"time": 90, "station": 5}])
def test_chunks_change_nothing_and_the_result_is_lazy(case, chunks):
    lazy = record().chunk(chunks)
    with support.unmerged_chunks():
        result = run(case, lazy)
        assert result.denoised.chunks == lazy.chunks
        with support.counting_computes() as computes:
            assert "xdenoise.Result" in repr(result)
            applied = lazy.denoise.apply(result.diagnostics)
        assert not computes
        assert applied.chunks == lazy.chunks
        assert_close(result.denoised.compute(), fitted(case).denoised)
        assert_close(applied.compute(), fitted(case).denoised)


def test_the_order_of_cells_and_of_dimensions_changes_nothing(case):
    order = np.random.default_rng(0).permutation(12)
    shuffled, expected = record()[:, order].T.copy(), fitted(case).denoised[:, order].T
    assert_close(shuffled.denoise.apply(fitted(case).diagnostics), expected)
    if "tile" not in CASES[case][1]:  # there, the order says which cells are neighbours
        assert_close(run(case, shuffled).denoised, expected)


def test_time_may_run_backwards(case):
    assert_close(run(case, record()[::-1]).denoised, fitted(case).denoised[::-1])


@pytest.mark.parametrize(("factor", "offset"), [(1.8, -459.67), (1e-9, 0), (1e6, -2.8e8)])
def test_units_and_offset_carry_over(case, factor, offset):
    converted = run(case, (record() * factor + offset).drop_attrs()).denoised
    assert_close((converted - offset) / factor, fitted(case).denoised)


def test_the_float_width_is_kept(case):
    narrow = run(case, record().astype("f4")).denoised
    assert narrow.dtype == record().astype("f4").denoise.apply(fitted(case)[1]).dtype == "f4"
    assert_close(narrow.astype(float), fitted(case).denoised, atol=0.02)


def test_each_label_and_each_variable_is_fitted_alone(case):
    members = xr.concat([record(), record() * np.nan], "member")
    dataset = xr.Dataset({"a": members, "b": record(seed=1), "area": record().height.variable})
    result = run(case, dataset, space="station")
    assert_close(result.denoised.a[0], fitted(case).denoised)
    assert result.denoised.a[1].isnull().all()
    assert_close(result.denoised.b, run(case, record(seed=1)).denoised)
    xr.testing.assert_identical(result.denoised.area, dataset.area)
    assert "a (1 fit along member, 1 skipped)" in repr(result)
    again = dataset.denoise.apply(result.diagnostics, full_output=True)
    assert_close(again.denoised, result.denoised)
    assert list(again.diagnostics.children) == ["a", "b"]


@pytest.mark.parametrize("writer", ["NETCDF4", "NETCDF3_CLASSIC", "zarr"])
@pytest.mark.filterwarnings("ignore:.*[Zz]arr")
def test_a_saved_fit_reopens_whole_and_gives_the_same_result(case, writer, tmp_path):
    cleaned, diagnostics = fitted(case)
    if writer == "zarr":
        diagnostics.to_zarr(tmp_path / "fit")
    else:
        diagnostics.to_netcdf(tmp_path / "fit", format=writer)
    reopened = xr.load_dataset(tmp_path / "fit", engine="zarr" if writer == "zarr" else "netcdf4")
    xr.testing.assert_equal(reopened, diagnostics)
    assert_close(record().denoise.apply(reopened), cleaned)
    assert_close(record().denoise.apply(reopened.drop_dims("time")), cleaned)


def test_full_output_holds_the_series_of_the_new_steps(case, tmp_path):
    cleaned, diagnostics = fitted(case)
    whole = record().denoise.apply(diagnostics, full_output=True)
    assert_close(whole.denoised, cleaned)
    assert set(series_of(diagnostics)) - set(series_of(whole.diagnostics)) <= {"noise_factors"}
    for name, values in series_of(whole.diagnostics).items():
        assert_close(values.astype(float), diagnostics[name].astype(float))

    late = record()[-30:].denoise.apply(diagnostics, full_output=True)
    xr.testing.assert_equal(late.diagnostics.time, record().time[-30:])
    assert "an earlier fit, applied" in repr(late)
    late.diagnostics.to_netcdf(tmp_path / "late.nc")
    assert_close(record().denoise.apply(xr.load_dataset(tmp_path / "late.nc")), cleaned)


def test_gaps_are_filled_on_request_or_the_request_is_refused(case):
    try:
        outcome = bool(record().denoise.apply(fitted(case)[1], fill_gaps=True).notnull().all())
    except ValueError as error:
        outcome = str(error)
    assert outcome in (True, CANNOT_FILL)


def test_a_single_step_needs_no_time_dimension(case):
    step, diagnostics = record()[-1], fitted(case).diagnostics
    cleaned, about = step.denoise.apply(diagnostics, full_output=True)
    xr.testing.assert_identical(cleaned, record()[-1:].denoise.apply(diagnostics)[0])
    assert "time" not in about.dims


@pytest.mark.parametrize("chunks", [None, {"time": 50, "station": 5}])
def test_a_left_join_passes_a_new_station_and_takes_a_retired_one_for_a_gap(case, chunks):
    diagnostics, new = fitted(case).diagnostics, record()[:, [0]].assign_coords(station=["new"])
    changed = xr.concat([record()[:, 6:], new + 5, record()[:, :5]], "station")
    changed = changed.chunk(chunks) if chunks else changed
    with pytest.raises(ValueError, match='join="left"'):
        changed.denoise.apply(diagnostics)
    with pytest.warns(xdenoise.DenoiseWarning, match="does not know station='new'"):
        cleaned, about = changed.denoise.apply(diagnostics, join="left", full_output=True)

    assert cleaned.chunks == changed.chunks
    xr.testing.assert_equal(about.station, changed.station)
    xr.testing.assert_equal(cleaned.sel(station="new"), changed.sel(station="new"))
    expected = record().where(record().station != "S005").denoise.apply(diagnostics)
    kept = cleaned.drop_sel(station="new").compute()
    assert_close(kept, expected.sel(station=kept.station))
    with pytest.raises(ValueError, match="only a part of the fit"):
        changed.denoise.apply(about)


def test_a_result_becomes_one_dataset_that_names_its_flags_and_errors(case, tmp_path):
    result = fitted(case)
    result.to_dataset().to_netcdf(tmp_path / "all.nc")
    written = xr.load_dataset(tmp_path / "all.nc")
    xr.testing.assert_equal(written.tas, result.denoised)
    beside = {"flag", "standard_error", "adjustment"} & set(result.diagnostics)
    named = written.tas.attrs.get("ancillary_variables", "").split()
    assert set(named) == {f"tas_{name}" for name in beside}
    for name in beside:
        xr.testing.assert_equal(written[f"tas_{name}"], result.diagnostics[name])


def test_a_result_can_be_shown_and_drawn(case):
    result = fitted(case)
    assert result._repr_html_().count("<td>tas</td>") == 1
    for shown in (result, record()[-90:].denoise.apply(result.diagnostics, full_output=True)):
        figure = shown.plot(sel={"station": "S003"})
        assert CASES[case][0] in figure.get_suptitle()
        assert any(ax.lines for ax in figure.axes)
        plt.close(figure)


@pytest.mark.parametrize("method", METHODS)
def test_the_command_fits_and_applies_as_the_accessor_does(method, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record().to_netcdf("in.nc")
    assert main([method, "in.nc", "--output", "out.nc"]) == 0
    assert_close(xr.load_dataset("out.nc").tas, fitted(method).denoised)

    record()[-30:, 1:].to_netcdf("new.nc")
    options = ["--diagnostics", "out.diagnostics.nc", "--join", "left", "--full-output"]
    assert main(["apply", "new.nc", *options, "--output", "day.nc"]) == 0
    expected = record()[-30:, 1:].denoise.apply(fitted(method)[1], join="left", full_output=True)
    assert_close(xr.load_dataset("day.nc").tas, expected.denoised)
    written = xr.load_dataset("day.diagnostics.nc", group="tas")
    for name, values in series_of(expected.diagnostics).items():
        np.testing.assert_allclose(written[name], values, atol=TOLERANCE)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda da: da * np.nan, "Cannot fit"),
        (lambda da: da.fillna(np.inf), "infinite values"),
        (lambda da: da.rename(time="day"), "not a dimension"),
        (lambda da: da[[0, 2, 1, *range(3, 160)]], "not sorted"),
    ],
)
def test_bad_input_is_refused(case, spoil, message):
    with pytest.raises(ValueError, match=message):
        run(case, spoil(record()))
