import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xdenoise
from tests.models.repair.panels import record, rms, with_gaps
from tests.support import Counted, grid, lose

both = pytest.mark.parametrize("method", [xdenoise.fill, xdenoise.despike])


def damaged(n_time=120):
    array = with_gaps(record(n_time))
    array[n_time - 20, 3] = 40
    return array


@both
def test_labels_and_attributes_are_kept(method):
    array = lose(grid(60), 0.1).transpose("lon", "time", "lat").astype("f4")
    repaired, diagnostics = method(array)
    xr.testing.assert_identical(repaired.where(array.notnull()).assign_attrs(array.attrs), array)
    assert array.attrs.items() <= repaired.attrs.items()
    assert repaired.dtype == diagnostics.standard_error.dtype == "f4"
    assert diagnostics.standard_error.dims == array.dims
    assert diagnostics.standard_error.units == "K"
    assert all("long_name" in each.attrs for each in diagnostics.data_vars.values())


def test_integers_come_back_as_floats():
    array = (100 * record(120)).astype("i2")
    array[50, 2] = 5000
    cleaned, diagnostics = array.denoise.despike()
    assert cleaned.dtype.kind == "f"
    assert (cleaned != array).sum() == diagnostics.is_spike[50, 2] == 1


@both
def test_each_variable_of_a_dataset_is_repaired_alone(method):
    dataset = xr.Dataset({"a": damaged(), "b": with_gaps(record(120, seed=4))})
    dataset["height"] = ("station", np.arange(8))
    repaired, diagnostics = method(dataset)
    xr.testing.assert_identical(repaired.height, dataset.height)
    for name in "ab":
        alone = method(dataset[name])
        np.testing.assert_array_equal(repaired[name], alone.denoised)
        np.testing.assert_array_equal(diagnostics[name].standard_error, alone[1].standard_error)
    xr.testing.assert_equal(dataset.denoise.apply(diagnostics), repaired)


def test_a_label_without_data_is_named_and_left_alone():
    array = xr.concat([damaged(), damaged() * np.nan], "member")
    with pytest.warns(xdenoise.DenoiseWarning, match="member.*too little data"):
        filled = array.denoise.fill(space="station").denoised
    assert filled.notnull().mean(["time", "station"]).values.tolist() == [1, 0]


@both
@pytest.mark.parametrize("engine", ["netcdf4", "zarr"])
@pytest.mark.filterwarnings("ignore:.*[Zz]arr")
def test_a_reopened_model_gives_the_same_result(tmp_path, method, engine):
    repaired, diagnostics = method(damaged())
    (diagnostics.to_zarr if engine == "zarr" else diagnostics.to_netcdf)(tmp_path / "model")
    reopened = xr.load_dataset(tmp_path / "model", engine=engine)
    xr.testing.assert_identical(reopened, diagnostics)
    xr.testing.assert_equal(damaged().denoise.apply(reopened), repaired)


@pytest.mark.parametrize("method", ["fill", "despike"])
def test_a_model_that_an_earlier_release_saved_still_applies(method):
    folder = Path(__file__).parents[2] / "fixtures"
    case = xr.load_dataset(folder / "repair_expected.nc")
    repaired = case.new.denoise.apply(xr.load_dataset(folder / f"repair_{method}.nc"))
    assert not repaired.equals(case.new)
    np.testing.assert_allclose(repaired, case[method], rtol=0, atol=0.02)


@pytest.mark.parametrize("n_days", [1, 2, 5, 100])
def test_new_days_are_filled_and_checked_with_the_stations_in_any_order(n_days):
    truth = record(400 + n_days)
    model = truth[:400].denoise.despike().diagnostics.drop_dims("time")
    new = truth[400:].copy()
    new[-1, 2], new[-1, 5] = 40, np.nan
    checked = new[:, ::-1].denoise.apply(model)[:, ::-1]
    assert (checked != new).sum() == 2
    assert checked[-1, 5].isnull()
    assert abs(new.denoise.apply(model, fill_gaps=True) - truth).max() < 1.5


def test_the_result_is_lazy_and_the_fit_reads_the_data_twice():
    counted = Counted(damaged(), {"time": 50})
    repaired, diagnostics = counted.array.denoise.despike()
    assert counted.reads == 2
    counted.array.denoise.apply(diagnostics)
    repr(xdenoise.Result(repaired, diagnostics))
    assert counted.reads == 2
    repaired.compute()
    assert counted.reads == 3


def test_a_wide_grid_needs_no_matrix_of_cells_by_cells():
    truth = record(16, 6000)
    array = with_gaps(truth)
    with_gaps(record(20)).denoise.fill()  # so that imports do not count
    tracemalloc.start()
    filled = array.denoise.fill().denoised
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000**2  # one byte for each pair
    assert rms((filled - truth).where(array.isnull())) < 0.3


def test_the_summary_counts_gaps_and_spikes():
    array = damaged()
    share = f"{100 * float(array.isnull().mean()):.3g}%"
    assert f"{share} filled" in repr(array.denoise.fill())
    result = array.denoise.despike()
    for text in (repr(result), result._repr_html_()):
        assert f"{share} left" in text
        assert "1 replaced" in text


@pytest.mark.parametrize("chunks", [None, {"time": 100}])
def test_the_plot_shows_the_estimates_their_band_and_the_spikes(chunks):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    array = damaged(400).chunk(chunks) if chunks else damaged(400)
    result = array.denoise.despike(fill_gaps=True)
    figure = result.plot(sel={"station": "s3"})
    drawn = dict(zip(*figure.axes[0].get_legend_handles_labels()[::-1], strict=True))
    assert list(drawn) == ["observed", "estimated", "90% band", "spike"]
    assert drawn["spike"].get_xydata().tolist() == [[380, 40]]
    assert drawn["estimated"].get_ydata()[380] == result.denoised[380, 3]
    pyplot.close(figure)


@both
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda array: array[:9], "too short"),
        (lambda array: array * np.nan, "0 steps with data"),
        (lambda array: array.fillna(np.inf), "infinite values"),
        (lambda array: array.fillna(np.inf).chunk(time=50), "infinite values"),
        (lambda array: array.rename(time="day"), "time"),
        (lambda array: array[[0, 2, 1, *range(3, 50)]], "not sorted"),
    ],
)
def test_bad_input_is_refused(method, spoil, message):
    with pytest.raises(ValueError, match=message):
        method(spoil(damaged()))


@pytest.mark.parametrize("threshold", [0, -1, np.nan, np.inf, "6", True, None])
def test_a_bad_threshold_is_refused(threshold):
    with pytest.raises((TypeError, ValueError), match="threshold must be"):
        damaged().denoise.despike(threshold=threshold)


def test_an_unmasked_fill_value_is_pointed_out():
    with pytest.warns(xdenoise.DenoiseWarning, match="-9999.*fill value"):
        damaged().fillna(-9999).denoise.fill()
