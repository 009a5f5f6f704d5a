import numpy as np
import pytest
import xarray as xr
from statsmodels.tsa.api import VAR, AutoReg

import xdenoise
from tests.forecasting.lifting import lift
from xdenoise import DenoiseWarning
from xdenoise._forecasting import var


@pytest.mark.parametrize("order", [None, 1, 3])
def test_it_is_the_var_of_statsmodels_lifted_to_the_cells(record, fit, order):
    factors = fit.factors.values
    model = VAR(factors).fit(order, ic="aic" if order is None else None)
    expected = lift(model.forecast(factors[-model.k_ar :], 4), fit)
    np.testing.assert_allclose(record.denoise.forecast(fit, steps=4, order=order), expected)
    ours = record.denoise.fit_var(fit, order=order)
    for name in ("params", "sigma_u", "resid", "stderr", "aic"):
        np.testing.assert_allclose(getattr(ours, name), getattr(model, name), atol=1e-10)
    np.testing.assert_allclose(ours.fevd(3).decomp, model.fevd(3).decomp)
    assert ours.fevd(3).names == ours.names
    assert ours.test_causality("mode_1", "mode_2").pvalue == pytest.approx(
        model.test_causality(0, 1).pvalue
    )


def test_aic_chooses_as_statsmodels_does():
    chosen = []
    for seed in range(6):
        panel = xdenoise.simulate(rank=2, order=1 + seed % 3, rng=seed)
        series = panel.factors.values + 0.1 * seed * panel.noise.values[:, :2]
        chosen.append(var.choose_order(series))
        assert chosen[-1] == VAR(series).select_order().aic
    assert len(set(chosen)) > 2


def test_aic_leaves_a_short_record_enough_rows():
    series = np.random.default_rng(0).normal(size=(60, 4))
    assert VAR(series).select_order().aic > 5
    assert var.choose_order(series) <= 1


@pytest.mark.filterwarnings("ignore:.*has lost signal")
def test_rank_one_is_an_autoregression(record):
    fit = record.denoise.optimal(rank=1).diagnostics
    model = AutoReg(fit.factors.values[:, 0], 2).fit()
    expected = lift(model.forecast(3)[:, None], fit)
    np.testing.assert_allclose(record.denoise.forecast(fit, steps=3, order=2), expected)
    ours = record.denoise.fit_var(fit, order=2)
    assert "L2.mode_1" in str(ours.summary())
    assert ours.fevd(2).names == ["mode_1"]


def test_order_zero_forecasts_the_mean(record, fit):
    np.testing.assert_allclose(record.denoise.forecast(fit, order=0)[0], record.mean("time"))


@pytest.mark.parametrize("size", [1e-12, 1e15])
def test_an_exact_cycle_is_continued_at_any_scale(size):
    time, cell = np.ogrid[:130, :6]
    wave = xr.DataArray(size * np.sin(time / 3 + cell), dims=("time", "cell"))
    with pytest.warns(DenoiseWarning, match="little is removed"):
        fit = wave[:120].denoise.pca(rank=2).diagnostics
    found = wave[:120].denoise.forecast(fit, steps=10)
    np.testing.assert_allclose(found, wave[120:], atol=1e-8 * size)


def test_no_regression_row_spans_an_empty_step(record):
    gappy = record.where(record.time % 50 != 20)
    fit = gappy.denoise.optimal().diagnostics
    f = fit.factors.values
    rows = np.array([[*f[t], 1, *f[t - 1], *f[t - 2]] for t in range(2, 500)])
    rows, rank = rows[~np.isnan(rows).any(axis=1)], f.shape[1]
    model = gappy.denoise.fit_var(fit, order=2)
    assert model.nobs == 498 - 10 * 3
    expected = np.linalg.lstsq(rows[:, rank:], rows[:, :rank])[0]
    np.testing.assert_allclose(model.params, expected, atol=1e-10)
    np.testing.assert_allclose(model.resid, rows[:, :rank] - rows[:, rank:] @ expected, atol=1e-10)


def test_empty_steps_at_the_end_lengthen_the_lead(record, fit):
    options = {"order": 2, "quantiles": (0.1, 0.5)}
    recent = record[-20:]
    found = recent.where(recent.time < 498).denoise.forecast(fit, **options)
    xr.testing.assert_allclose(found, recent[:-2].denoise.forecast(fit, steps=3, **options)[:, -1:])


def test_an_empty_step_before_the_last_is_bridged_by_conditioning():
    """For an AR(2), what the last value says about the one before it has a closed form."""
    series = xdenoise.simulate(rank=1, order=2, rng=0).factors.values
    model = var.fit(series, 2)
    c, a, b = model.params[:, 0]
    guess = c + a * 0.7 + b * 0.2
    hidden = guess + a / (1 + a**2) * (-0.4 - (c + a * guess + b * 0.7))
    mean, covariance = model.forecast(np.array([[0.2], [0.7], [np.nan], [-0.4]]), 1)
    assert mean.item() == pytest.approx(c - 0.4 * a + b * hidden)
    expected = model.covariance.item() * (1 + b**2 / (1 + a**2)) * (1 + 3 / (len(series) - 2))
    assert covariance.item() == pytest.approx(expected)
