from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests import support
from tests.support import METHODS, assert_close, grid, lose, stations, truth

FIXTURES = Path(__file__).parents[1] / "fixtures"
pytestmark = pytest.mark.filterwarnings("ignore:.*[Zz]arr")

KINDS = {
    "stations": stations,
    "gaps": lambda: lose(grid(), 0.1),
    "MultiIndex": lambda: grid().stack(cell=("lat", "lon")),
    "rank 0": lambda: truth().noise,
    "uneven chunks": lambda: grid().chunk(time=(49, 51, 50)),
    "lazy rank 0": lambda: truth().noise.chunk(time=50),
}


@pytest.mark.parametrize("engine", ["netcdf4", "zarr"])
@pytest.mark.parametrize("method", ["canonical", "smooth"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore:'noise' has rank 0")
def test_a_reopened_fit_is_identical_and_gives_the_same_result(tmp_path, kind, method, engine):
    da = KINDS[kind]()
    denoised, fit = METHODS[method](da)
    (fit.to_zarr if engine == "zarr" else fit.to_netcdf)(tmp_path / "fit")
    with xr.open_dataset(tmp_path / "fit", engine=engine) as reopened:
        xr.testing.assert_identical(reopened, fit.compute())
        assert_close(da.denoise.apply(reopened), denoised)


@pytest.mark.parametrize("method", ["optimal", "smooth"])
def test_a_fit_of_format_1_still_opens_and_applies(method):
    case = xr.load_dataset(FIXTURES / "format1_expected.nc")
    fit = xr.load_dataset(FIXTURES / f"format1_{method}.nc")
    assert fit.xdenoise_format == 1
    assert_close(case.new.denoise.apply(fit, fill_gaps=True), case[method], atol=1e-9)
    today = getattr(case.new.denoise, method)().diagnostics
    assert {name: today[name].dims for name in fit.variables} == {
        name: variable.dims for name, variable in fit.variables.items()
    }


def test_a_fit_of_format_2_still_opens_and_applies():
    case = xr.load_dataset(FIXTURES / "format2_expected.nc")
    fit = xr.load_dataset(FIXTURES / "format2_smooth.nc")
    assert fit.xdenoise_format == 2
    assert_close(case.new.denoise.apply(fit, fill_gaps=True), case.smooth, atol=1e-6)


def test_only_a_fit_that_an_earlier_release_would_misapply_has_format_2():
    da = truth().observed
    assert da.denoise.smooth(noise_memory=1).diagnostics.xdenoise_format == 2
    assert da.to_dataset().denoise.smooth(noise_memory=1).diagnostics.xdenoise_format == 2
    assert da.denoise.smooth().diagnostics.xdenoise_format == 1
    assert da.denoise.optimal(noise_memory=1).diagnostics.xdenoise_format == 1


def test_a_fit_denoises_later_data_with_gaps_lazily():
    panel = truth(1200, 50)
    fit = panel.observed[:800].denoise.optimal().diagnostics
    later = panel.isel(time=slice(800, None))
    with support.counting_computes() as calls:
        denoised = lose(later.observed, 0.2).chunk(time=70).denoise.apply(fit, fill_gaps=True)
    assert not calls
    assert denoised.notnull().all()
    assert support.error(denoised, later) < 0.08


@pytest.mark.parametrize("steps", [7, [7]])
def test_a_single_step_gets_what_it_got_in_the_record(steps):
    da = lose(stations(), 0.1)
    denoised, fit = da.denoise.optimal()
    found = da.isel(time=steps).denoise.apply(fit)
    assert_close(found, denoised.isel(time=steps))
    assert found.attrs == da.attrs


@pytest.mark.parametrize(
    "make",
    [
        stations,
        lambda: grid().stack(station=("lat", "lon")),
        lambda: grid().stack(station=("lat", "lon")).reset_index("station"),
    ],
)
def test_cells_are_matched_by_label(make):
    da, order = make(), np.random.default_rng(0).permutation(24)
    denoised, fit = da.denoise.optimal()
    assert_close(da[:, order].T.denoise.apply(fit), denoised[:, order].T)


def test_a_cell_without_data_in_the_fit_keeps_its_new_values():
    da = stations()
    fit = da.where(da.station != "S003").denoise.optimal().diagnostics
    xr.testing.assert_equal(da.denoise.apply(fit)[:, 3], da[:, 3])


def test_one_fit_serves_every_member_of_new_data():
    da = stations()
    denoised, fit = da.denoise.optimal()
    assert_close(da.expand_dims(member=2).denoise.apply(fit), denoised.expand_dims(member=2))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda da, fit: (da.drop_sel(station="S003"), fit), "'S003' missing from the data"),
        (lambda da, fit: (da, fit.drop_sel(station="S003")), "'S003' unknown to the fit"),
        (lambda da, fit: (da.assign_attrs(units="degC"), fit), "'degC'.*'K'"),
        (lambda da, fit: (da.rename(station="site"), fit), "over 'station'"),
        (lambda da, fit: (da.rename(time="day"), fit), 'rename.day="time"'),
        (lambda da, fit: (da.drop_vars("station"), fit), "no coordinate 'station'"),
        (lambda da, fit: (da.where(da > 278, np.inf), fit), "infinite"),
        (lambda da, fit: (da, fit.assign_attrs(xdenoise_format=99)), "Upgrade"),
        (lambda da, fit: (da, fit.drop_vars("filters")), "lack .'filters'"),
        (lambda da, fit: (da, xr.Dataset()), "not xdenoise diagnostics"),
        (lambda da, fit: (da, "fit.nc"), "xr.open_dataset"),
    ],
)
def test_a_mismatch_is_named(spoil, message):
    da, fit = spoil(stations(), stations().denoise.optimal().diagnostics)
    with pytest.raises((ValueError, TypeError), match=message):
        da.denoise.apply(fit)


def test_another_curvilinear_grid_is_refused():
    da = grid().drop_vars(["lat", "lon"]).rename(lat="y", lon="x")
    da = da.assign_coords(lat=(("y", "x"), np.arange(24.0).reshape(4, 6)))
    with pytest.raises(ValueError, match=r"'lat'.*grids"):
        da[:, ::-1].denoise.apply(da.denoise.optimal().diagnostics)
