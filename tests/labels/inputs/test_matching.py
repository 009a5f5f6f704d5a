"""Whether these are the data that the fit, or the weights, were made for."""

import numpy as np
import pytest
import xarray as xr

from tests.support import assert_close, grid, stations
from xdenoise import DenoiseWarning

ORDER = np.random.default_rng(0).permutation(24)
NAMES = np.array([f"Zürich {number}" for number in range(24)])
PLACES = np.linspace(-170.3, 170.1, 24)
EAST = {"units": "degrees_east"}
ROLE = {"cf_role": "timeseries_id"}


@pytest.fixture(scope="module")
def expected():
    return stations().denoise.optimal().denoised.values


def labelled(**coords):
    return stations().drop_vars("station").assign_coords(coords)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (PLACES, PLACES * (1 + 1e-15)),
        (PLACES, PLACES.astype("f4")),
        (PLACES, PLACES.astype("f4").astype("f8")),
        (PLACES, PLACES.round(4)),
        (("station", PLACES, EAST), PLACES % 360),
        (np.arange(-12, 12) * 15, ("station", np.arange(-12, 12) * 15 % 360, EAST)),
        (np.char.encode(NAMES, "utf-8"), NAMES),
        (np.char.encode(NAMES, "latin-1").astype(object), NAMES),
        (NAMES, np.char.ljust(NAMES, 12)),
    ],
)
def test_labels_that_mean_the_same_match_in_any_order(old, new, expected):
    fit = labelled(station=old).denoise.optimal().diagnostics
    found = labelled(station=new)[:, ORDER].denoise.apply(fit)
    np.testing.assert_allclose(found, expected[:, ORDER])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (PLACES, PLACES % 360),
        (PLACES, PLACES + 0.01),
        (5e6 + np.arange(24.0), 5e6 + np.arange(24.0) + 0.3),
        (7e10 + 1e6 * np.arange(24.0), 7e10 + 1e6 * np.arange(24.0) + 1),
        (PLACES, np.where(PLACES > 0, PLACES, PLACES.round())),
    ],
)
def test_other_labels_are_refused_without_the_advice_to_reindex(old, new):
    fit = labelled(station=old).denoise.optimal().diagnostics
    with pytest.raises(ValueError, match="do not align") as caught:
        labelled(station=new).denoise.apply(fit)
    assert "reindex" not in str(caught.value)


def test_a_missing_cell_is_never_answered_with_reindex():
    da = labelled(station=PLACES)
    fit = da.denoise.optimal().diagnostics
    with pytest.raises(ValueError, match='join="left"'):
        da[:, 1:].denoise.apply(fit)
    with pytest.raises(ValueError, match='join="left"'):
        labelled(station=PLACES + 1e-9)[:, 1:].denoise.apply(fit)


@pytest.mark.parametrize("kind", ["coordinate", "data variable", "joined files", "another name"])
def test_cf_role_identifies_the_stations_whatever_their_numbers(kind, expected):
    old = labelled(station=np.arange(24), name=("station", NAMES, ROLE)).to_dataset()
    old = old if kind == "coordinate" else old.reset_coords()
    new = old.isel(station=ORDER).assign_coords(station=np.arange(24))
    if kind == "joined files":
        new["name"] = new["name"].expand_dims(time=new.time)
    new = new.rename(name="code") if kind == "another name" else new
    found = new.denoise.apply(old.denoise.optimal().diagnostics)
    np.testing.assert_allclose(found.tas, expected[:, ORDER])
    assert list(found.data_vars) == list(new.data_vars)


def test_a_variable_that_left_its_identifiers_behind_is_told_to_bring_them():
    dataset = labelled(name=("station", NAMES, ROLE)).to_dataset().reset_coords()
    fits = dataset.denoise.optimal().diagnostics
    with pytest.warns(DenoiseWarning, match=r"by position.*set_coords\('name'\)"):
        dataset.tas.denoise.forecast(fits)
    forecast = dataset.set_coords("name").tas.denoise.forecast
    shuffled = dataset.set_coords("name").tas[:, ORDER].denoise.forecast(fits)
    assert_close(shuffled, forecast(fits)[:, ORDER])


def test_weights_indexed_by_the_identifiers_match_them():
    da, weights = labelled(name=("station", NAMES, ROLE)), np.linspace(1, 2, 24)
    found = da.denoise.pca(rank=12, weights=xr.DataArray(weights, {"station": NAMES})[ORDER])
    plain = da.denoise.pca(rank=12, weights=xr.DataArray(weights, dims="station"))
    assert_close(found.denoised, plain.denoised)


def test_renumbered_stations_without_a_role_are_noticed():
    old = labelled(station=np.arange(24), name=("station", NAMES))
    with pytest.warns(DenoiseWarning, match="'name' is in another order"):
        old.assign_coords(name=("station", NAMES[ORDER])).denoise.apply(
            old.denoise.optimal().diagnostics
        )


def test_a_curvilinear_grid_matches_across_conventions_of_longitude(expected):
    da = grid().drop_vars(["lat", "lon"]).rename(lat="y", lon="x")
    old, new = (
        da.assign_coords(lon=(("y", "x"), lon.reshape(4, 6))) for lon in (PLACES, PLACES % 360)
    )
    found = new.denoise.apply(old.denoise.optimal().diagnostics)
    np.testing.assert_allclose(found.values.reshape(150, 24), expected)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("level", 850, 200), ("component", "north", "up"), ("level", 850, [850, 200])],
)
def test_a_fit_for_another_level_draws_a_warning(name, old, new):
    fit = stations().assign_coords({name: old}).denoise.optimal().diagnostics
    da = stations().expand_dims({name: np.atleast_1d(new)}).squeeze()
    with pytest.warns(DenoiseWarning, match=f"'{name}' is .* in the data and '?{old}'? in the fit"):
        da.denoise.apply(fit)


def test_dates_spellings_and_converted_levels_may_differ(expected):
    def made(units, level, level_units, issued):
        coords = {"level": ((), level, {"units": level_units}), "issued": np.datetime64(issued)}
        return stations().assign_attrs(units=units).assign_coords(coords)

    fit = made("K", 850, "hPa", "2001-01-01").denoise.optimal().diagnostics
    np.testing.assert_allclose(
        made("kelvin", 85e3, "Pa", "2002-01-01").denoise.apply(fit), expected
    )


def test_weights_taken_from_one_member_serve_them_all():
    da = stations().expand_dims(member=[1, 2]).assign_coords(time=np.arange(150))
    found = da.denoise.optimal(space="station", weights=xr.ones_like(da[0, 0])).denoised
    assert_close(found, da.denoise.optimal(space="station").denoised)


def undecoded(step, unit):
    times = ("time", step * np.arange(150), {"units": f"{unit} since 2001-01-01"})
    return stations().assign_coords(time=times)


def test_undecoded_times_are_compared_in_one_unit():
    fit = undecoded(1, "days").denoise.optimal().diagnostics
    assert undecoded(24, "hours")[-1:].denoise.forecast(fit, order=1).time.item() == 150 * 24
    with pytest.warns(DenoiseWarning, match="'hours since.*'days since.*equally long"):
        undecoded(1, "hours").denoise.apply(fit)


@pytest.mark.parametrize(
    ("old", "new", "attrs", "message"),
    [
        (["", "", *NAMES[2:]], [*NAMES[2:], "", ""], ROLE, "is in another order"),
        (PLACES.round(-2), PLACES.round(-2)[ORDER], EAST, "is in another order"),
        (PLACES, PLACES + 3, EAST, "differs at most cells"),
    ],
    ids=["unused identifiers", "shared longitudes", "another network"],
)
def test_equal_numbers_for_other_stations_are_noticed(old, new, attrs, message):
    old, new = (labelled(station=range(24), x=("station", x, attrs)) for x in (old, new))
    with pytest.warns(DenoiseWarning, match=f"'x' {message}"):
        new.denoise.apply(old.denoise.optimal().diagnostics)


def test_another_projection_draws_a_warning_whatever_number_its_variable_holds():
    def projected(value, meridian):
        attrs = {"grid_mapping_name": "transverse_mercator", "central_meridian": meridian}
        return grid().assign_coords(crs=((), value, attrs))

    fit = projected(0, 9.0).denoise.optimal().diagnostics
    projected(1, 9.0).denoise.apply(fit)
    with pytest.warns(DenoiseWarning, match="'crs' differs.*central_meridian"):
        projected(0, 15.0).denoise.apply(fit)


def test_a_measurement_that_the_fit_lacks_comes_back_unchanged_with_a_warning():
    old = xr.Dataset({"tas": stations()})
    new = old.assign(pr=stations(seed=1), flag=stations() > 280)
    with pytest.warns(DenoiseWarning, match="'pr' comes back unchanged") as caught:
        found = new.denoise.apply(old.denoise.optimal().diagnostics)
    assert len(caught) == 1
    xr.testing.assert_identical(found.pr, new.pr)
