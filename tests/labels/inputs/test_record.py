"""Bad input gets an error, and a doubtful fit a warning, that names the cause."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xdenoise
from tests.support import METHODS, assert_close, grid, stations, truth
from xdenoise import DenoiseWarning


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dim": "tmie"}, "'tmie' is not a dimension.*Did you mean dim='time'"),
        ({"space": "staton"}, "Did you mean space='station'"),
        ({"space": ["time", "station"]}, "not dim='time'"),
        ({"space": []}, "No space dimension"),
        ({"rank": 25}, "rank=25 is impossible.*at most 24"),
        ({"rank": -1}, "rank must be at least 0"),
        ({"rank": 2.5}, "rank must be an integer"),
        ({"lags": 0}, "lags must be at least 1"),
        ({"lags": None}, "lags must be an integer"),
        ({"lags": 80}, "too short.*lags=80"),
        ({"estimator": "best"}, "estimator must be"),
        ({"estimator": xdenoise.WoutersDiks(lag_weights=[1])}, "one weight for each lag"),
        ({"estimator": xdenoise.WoutersDiks(noise_rank=30)}, "noise_rank=30 is impossible"),
        ({"standardize": "no"}, "standardize must be True or False"),
        ({"progress": "yes"}, "progress must be"),
    ],
)
def test_a_bad_argument_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        stations().denoise.optimal(**options)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda da: da[:5], "too short"),
        (lambda da: da[:, :0], "empty along 'station'"),
        (lambda da: da * np.nan, "0 of its 150 steps hold data"),
        (lambda da: da.astype(str), "not numeric"),
        (lambda da: da > 280, "not numeric"),
        (lambda da: da + 1j, "complex"),
        (lambda da: da.where(da < da.max(), np.inf), "'tas' holds infinite"),
        (lambda da: da[:20].where(lambda x: x > x.min(), -np.inf), "infinite"),
        (lambda da: da[[0, 1, 3, 2, *range(4, 99)]], "2001-01-03.* follows 2001-01-04.*sortby"),
        (lambda da: da[[*range(50), *range(45, 99)]], "repeated: 2001-02-15"),
        (lambda da: da.assign_coords(time=da.time.shift(time=1)), "no stamp at position 0"),
        (lambda da: da[:, 0], "No space dimension"),
    ],
)
def test_bad_data_are_named(spoil, message, lazy):
    da = spoil(stations())
    with pytest.raises((ValueError, TypeError), match=message):
        (da.chunk(time=40) if lazy else da).denoise.optimal()


def test_a_rank_above_the_datas_own_is_refused():
    with pytest.raises(ValueError, match="vary in only 12 independent directions"):
        xdenoise.simulate(rng=0).observed.denoise.optimal(rank=13)


def test_white_noise_returns_the_mean_with_a_warning_at_the_users_line():
    noise = truth(400, 50).noise + 5
    with pytest.warns(DenoiseWarning, match="rank 0.*mean") as caught:
        denoised, diagnostics = noise.denoise.optimal()
    assert caught[0].filename == __file__
    assert diagnostics.signal_rank == 0
    assert_close(denoised, noise.mean("time").broadcast_like(noise))


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_field_comes_back_as_it_is(method):
    da = stations()[0].drop_vars("time").expand_dims(time=50)
    with pytest.warns(DenoiseWarning, match="constant"):
        xr.testing.assert_identical(METHODS[method](da).denoised, da)


def test_a_rank_near_the_number_of_cells_gets_a_warning():
    with pytest.warns(DenoiseWarning, match="little is removed"):
        stations().denoise.optimal(rank=22)


@pytest.mark.parametrize("shape", [(150, 24), (96, 120)])
@pytest.mark.parametrize(
    ("value", "shown"), [(-9999, "-9999"), (1e20, r"1e\+20"), (9.96921e36, r"9.96921e\+36")]
)
def test_an_unmasked_fill_value_is_named_with_a_remedy_that_works(value, shown, shape):
    da = stations(*shape).astype("f4")
    da[5, 3] = da[40:50, 7] = value
    with pytest.warns(DenoiseWarning, match=f"{shown}.*fill value.*where") as caught:
        da.denoise.optimal()
    message = next(str(w.message) for w in caught if "fill value" in str(w.message))
    remedy = message.split("with ")[1].split(", or declare")[0]
    assert eval(remedy, {"da": da, "np": np}).isnull().sum() == 11


def test_a_good_fit_is_quiet_even_where_a_real_value_is_minus_999():
    da = 1000 * truth(800, 50).observed
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        denoised = (da - da.min() - 999).denoise.optimal().denoised
    assert denoised.notnull().all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda w: -w, "not negative"),
        (lambda w: w * 0, "zero or NaN everywhere"),
        (lambda w: w.where(w.lat > 10), "NaN at 6 cells"),
        (lambda w: w[:3], "do not align with weights: 10.0"),
        (lambda w: w.assign_coords(lat=w.lat + 1), "do not align"),
        (lambda w: w[:3].drop_vars("lat"), "length 4 in the data and 3"),
        (lambda w: w.rename(lat="time"), "dimension 'time'"),
        (lambda w: w.values, "must be a DataArray"),
    ],
)
def test_bad_weights_are_named(spoil, message):
    da = grid()
    with pytest.raises((ValueError, TypeError), match=message):
        da.denoise.optimal(weights=spoil(np.cos(np.deg2rad(da.lat))))


def test_dates_as_text_must_be_in_order_too():
    da = stations()
    da = da.assign_coords(time=da.time.dt.strftime("%Y-%m-%d"))
    with pytest.raises(ValueError, match="2001-01-01 follows 2001-05-30"):
        da.roll(time=50, roll_coords=True).denoise.optimal()


@pytest.mark.filterwarnings("ignore:.*has (rank 0|lost signal)")
def test_a_record_sampled_every_third_day_gets_the_remedy_that_works():
    with pytest.warns(DenoiseWarning, match="dropna"):
        stations()[::3].resample(time="D").mean().denoise.optimal()


def test_narrow_numpy_integers_are_integers():
    found = stations().denoise.optimal(rank=np.int8(4), lags=np.uint8(2)).denoised
    assert_close(found, stations().denoise.optimal(rank=4).denoised)


def test_new_data_are_checked_for_fill_values():
    da = stations()
    fit = da.denoise.optimal().diagnostics
    da[9, 2] = -9999
    with pytest.warns(DenoiseWarning, match="-9999"):
        da.denoise.apply(fit)


class Sparse(np.lib.mixins.NDArrayOperatorsMixin):
    """What xarray and we need of `sparse.COO`."""

    shape, ndim, dtype = (150, 24), 2, np.dtype(float)
    __array_function__ = __array_ufunc__ = todense = NotImplemented


def test_a_sparse_array_is_told_to_become_dense():
    with pytest.raises(TypeError, match=r"sparse.*todense"):
        xr.DataArray(Sparse(), dims=("time", "station")).denoise.optimal()


def test_chunks_of_unknown_size_are_told_how_to_find_it():
    values = stations().chunk(time=50).data
    values = values[values[:, 0] > 0]
    fit = stations().drop_vars("station").denoise.optimal().diagnostics
    for call in (xdenoise.optimal, lambda da: da.denoise.apply(fit)):
        with pytest.raises(ValueError, match="compute_chunk_sizes"):
            call(xr.DataArray(values, dims=("time", "station")))
