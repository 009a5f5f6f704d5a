import warnings
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from statsmodels.tsa.api import VAR

import xdenoise
from xdenoise import DenoiseWarning
from xdenoise._forecasting import validation


@pytest.fixture(scope="module")
def record():
    observed = xdenoise.simulate(n_time=240, n_space=16, unstructured_fraction=0.1, rng=1).observed
    months = pd.date_range("2000", periods=240, freq="MS")
    return (10 + observed).assign_coords(time=months).assign_attrs(units="K")


def by_hand(values, held, rank, weights=1.0):
    """Return the errors of a VAR(2) on EOFs and of the mean, from plain loops."""
    anomalies = (values - values[~held].mean(axis=0)) * np.sqrt(weights)
    eofs = np.linalg.svd(anomalies[~held], full_matrices=False)[2][:rank]
    f = anomalies @ eofs.T
    inside, outside = (
        [t for t in range(2, len(f)) if side[t - 2 : t + 1].all()] for side in (held, ~held)
    )

    def lagged(steps):
        return np.array([[1, *f[t - 1], *f[t - 2]] for t in steps])

    forecast = lagged(inside) @ np.linalg.lstsq(lagged(outside), f[outside])[0] @ eofs
    errors = anomalies[inside] - forecast, anomalies[inside]
    return [np.mean(error**2) / np.mean(weights) for error in errors]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("groups", [4, "time.quarter"])
@pytest.mark.filterwarnings("ignore:.*has lost signal")
def test_it_equals_a_plain_loop_in_which_no_lag_spans_a_cut(record, groups, weighted):
    weights = 1.0 + record.station if weighted else None
    scores = record.denoise.cross_validate(groups=groups, method="pca", rank=3, weights=weights)
    labels = np.repeat([1, 2, 3, 4], 60) if groups == 4 else record[groups].values
    expected = [
        by_hand(record.values, labels == label, 3, weights.values if weighted else 1.0)
        for label in (1, 2, 3, 4)
    ]
    np.testing.assert_allclose(np.transpose([scores.mse, scores.baseline_mse]), expected)
    assert scores.n_values.values.tolist() == [16 * (58 if groups == 4 else 20)] * 4


@pytest.mark.parametrize("options", [{"standardize": True}, {"estimator": "wouters-diks"}])
@pytest.mark.filterwarnings("ignore:.*has lost signal")
def test_nothing_held_out_reaches_the_fit(record, options):
    """Under a fixed fit, the error is an exact parabola in a held-out value."""
    groups = xr.DataArray(np.where(abs(np.arange(240) - 120) < 9, 1.0, np.nan), dims="time")
    errors = []
    for size in (0, 10, 20, 30):
        changed = record.copy()
        changed[120, 3] += size
        errors.append(changed.denoise.cross_validate(groups=groups, order=None, **options).mse)
    assert np.diff(np.ravel(errors), 2).min() > 0.1
    assert np.diff(np.ravel(errors), 3) == pytest.approx(0, abs=1e-9)


@pytest.mark.filterwarnings("ignore:.*has lost signal")
@pytest.mark.filterwarnings("ignore:.*has rank 0")
def test_the_true_rank_and_the_oblique_projection_win():
    data = xdenoise.simulate(n_time=1200, noise_fraction=0.4, rng=0).observed
    rivals = [{"rank": 4}, {"rank": 2}, {"rank": 4, "method": "orthogonal"}, {"rank": 0}]
    scores = [data.denoise.cross_validate(groups=3, order=None, **one) for one in rivals]
    assert all((scores[0].mse < other.mse).all() for other in scores[1:])
    assert all((scores[0].n_values == other.n_values).all() for other in scores[1:])
    assert scores[0].var_order.values.tolist() == [2, 2, 2]
    np.testing.assert_array_equal(scores[-1].mse, scores[-1].baseline_mse)


def test_the_result_is_labelled_and_can_be_saved(record, tmp_path):
    scores = record[:50].assign_coords(height=2).denoise.cross_validate(groups="time.year", rank=2)
    assert scores.year.values.tolist() == [2000, 2001, 2002, 2003, 2004]
    assert scores.mse.notnull().values.tolist() == [True] * 4 + [False]  # 2004 has two months
    assert (scores.mse.units, scores.height) == ("(K)^2", 2)
    scores.to_netcdf(tmp_path / "scores.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "scores.nc"), scores)


@pytest.mark.parametrize("rank", [0, 4])
@pytest.mark.filterwarnings("ignore:.*has lost signal")
@pytest.mark.filterwarnings("ignore:.*has rank 0")
def test_gaps_and_steps_after_an_empty_one_are_not_scored(record, rank):
    gappy = record.copy()
    gappy[50], gappy[60, :3], gappy[:120, 5] = np.nan, np.nan, np.nan
    before = gappy.copy()
    scores = gappy.denoise.cross_validate(groups=2, rank=rank)
    assert scores.n_values.values.tolist() == [15 * (118 - 3) - 3, 15 * 118]
    assert scores.mse.notnull().all()
    xr.testing.assert_identical(gappy, before)


def test_layout_chunks_and_the_direction_of_time_change_nothing(record):
    eras = xr.DataArray(np.repeat(["old", "new"], [100, 140]), {"time": record.time}, name="era")
    expected = record.denoise.cross_validate(groups=eras, rank=4)
    for data, groups in [
        (record[::-1].T, eras),
        (record[::-1], eras[::-1].drop_vars("time")),
        (record[::-1].assign_coords(era=eras[::-1]).chunk(time=70, station=9), "era"),
    ]:
        xr.testing.assert_allclose(data.denoise.cross_validate(groups=groups, rank=4), expected)


def test_each_label_of_a_further_dimension_is_scored_alone(record):
    other = record.copy(data=xdenoise.simulate(n_time=240, n_space=16, rank=2, rng=0).observed)
    members = xr.concat([record, other, record * np.nan], pd.Index(list("abc"), name="member"))
    with pytest.warns(DenoiseWarning, match="member='c' has too little data"):
        scores = members.denoise.cross_validate(space="station", groups=2)
    for name, alone in (("a", record), ("b", other)):
        expected = alone.denoise.cross_validate(groups=2)
        xr.testing.assert_allclose(scores.sel(member=name, drop=True), expected)
    assert scores.mse.sel(member="c").isnull().all()


def test_the_folds_share_one_warning_and_one_bar(record, capsys):
    with pytest.warns(DenoiseWarning, match="block 1, 2, 3 held out.*rank 0") as caught:
        record.denoise.cross_validate(groups=3, rank=0, progress=True)
    assert len(caught) == 1
    assert "3/3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "smooth"}, ValueError, "smooth draws on later steps"),
        ({"method": "canonical"}, ValueError, "method must be"),
        ({"groups": 1}, ValueError, "groups must be at least 2"),
        ({"groups": 999}, ValueError, "fewer blocks"),
        ({"groups": "year"}, ValueError, "as 'time.year' is"),
        ({"groups": "station"}, ValueError, "one label for each step"),
        ({"groups": "time.day"}, ValueError, "nothing left to fit on"),
        ({"groups": "time.month"}, ValueError, "longer blocks, or lower order"),
        ({"groups": [1, 2]}, TypeError, "Wrap labels"),
        ({"groups": 2, "order": 50}, ValueError, "block 1 held out: A VAR of order 50"),
        ({"steps": 0}, ValueError, "steps must be at least 1"),
        ({"steps": 47}, ValueError, "lower order or steps"),
        ({"groups": 2, "noise_memory": 115}, ValueError, "noise_memory=115 steps on each side"),
        ({"method": "pca", "noise_memory": 2}, TypeError, "noise_memory"),
        ({"rnak": 3}, TypeError, "rnak"),
    ],
)
def test_bad_options_are_named(record, options, error, message):
    with pytest.raises(error, match=message):
        record.denoise.cross_validate(**options)


@pytest.mark.filterwarnings("ignore:.*has lost signal")
def test_a_longer_lead_iterates_the_var(record):
    scores = record.denoise.cross_validate(groups=2, method="pca", rank=3, steps=3)
    fit = record[:120].denoise.pca(rank=3).diagnostics
    model, later = VAR(fit.factors.values).fit(2), record.values[120:] - fit.time_mean.values
    factors = later @ fit.filters.values.T
    ahead = np.array([model.forecast(factors[t - 4 : t - 2], 3)[-1] for t in range(4, 120)])
    assert scores.mse[1] == pytest.approx(np.mean((later[4:] - ahead @ fit.basis.values) ** 2))


@pytest.mark.parametrize("memory", [3, "3 months"])
def test_steps_that_share_the_noise_of_a_group_do_not_reach_the_fit(record, memory):
    groups = xr.DataArray(np.where(abs(np.arange(240) - 120) <= 10, 1.0, np.nan), dims="time")

    def score(*changed_steps):
        data = record.copy()
        data[list(changed_steps)] += 0.1
        return data.denoise.cross_validate(groups=groups, noise_memory=memory, rank=4).mse.item()

    assert score(107, 109, 131, 133) == pytest.approx(score(), rel=1e-12)
    for beyond in (106, 134):
        assert score(beyond) != pytest.approx(score(), rel=1e-7)


def test_a_memory_finds_the_rank_under_red_noise_and_scores_the_same_values():
    data = xdenoise.simulate(n_time=1200, noise_autocorrelation=0.3, rng=0).observed
    scores = data.denoise.cross_validate(groups=3, noise_memory=2, steps=3)
    assert scores.signal_rank.values.tolist() == [4, 4, 4]
    assert (scores.mse < scores.baseline_mse).all()
    assert (scores.n_values == 50 * (400 - 4)).all()


@pytest.mark.parametrize("name", ["mode", "block", "mse", "signal_rank"])
def test_a_dimension_may_have_one_of_our_names(record, name):
    expected = record.denoise.cross_validate(groups=2)
    found = record.rename(station=name).denoise.cross_validate(groups=2)
    np.testing.assert_allclose(found.mse, expected.mse)
    found = record.expand_dims({name: ["a"]}).denoise.cross_validate(space="station", groups=2)
    np.testing.assert_allclose(found["mse_" if name == "mse" else "mse"][:, 0], expected.mse)


def test_the_folds_do_not_swap_the_warning_filters(record):
    """`catch_warnings` is not thread-safe, and xarray enters it in every reduction."""
    record = record.drop_vars("time")  # pandas swaps them whenever xarray encodes dates
    record.denoise.cross_validate(groups=2)  # libraries may do so as they are imported
    with mock.patch.object(warnings, "catch_warnings", wraps=warnings.catch_warnings) as spy:
        record.denoise.cross_validate(groups=2)
    assert not spy.called


def test_a_warning_of_another_thread_is_not_taken_for_that_of_a_fold(record):
    def fit_with_interruption(*args, **options):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(xr.ones_like(record).denoise.pca).result()
        return xdenoise.optimal(*args, **options)

    with (
        mock.patch.dict(validation._METHODS, optimal=fit_with_interruption),
        pytest.warns(DenoiseWarning, match="^'observed' is constant") as caught,
    ):
        record.denoise.cross_validate(groups=2)
    assert len(caught) == 2
