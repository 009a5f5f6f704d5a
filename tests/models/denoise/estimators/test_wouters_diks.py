import numpy as np
import pytest

import xdenoise
from tests.support import error, truth
from xdenoise import WoutersDiks
from xdenoise._models.denoise.stats import bootstrap


def ignoring_lost_signal(test):
    """For a test of formulas, which hold for a poor fit too."""
    return pytest.mark.filterwarnings("ignore:.*has lost signal:xdenoise.DenoiseWarning")(test)


def paper(y, rank, lag_weights=(1, 1), threshold=0.95):
    """Sections 2.2 and 2.3 of the paper, on n × n matrices."""
    n_time, n = y.shape
    anomaly = y - y.mean(axis=0)

    def sigma(k):
        return anomaly[k:].T @ anomaly[: n_time - k] / (n_time - k)

    k_matrix = sum(c * sigma(k) @ sigma(k).T for k, c in enumerate(lag_weights, 1))
    theta, v = np.linalg.eigh(k_matrix)
    v = v[:, ::-1][:, :rank]
    outside = np.eye(n) - v @ v.T
    chi, w = np.linalg.eigh(outside @ sigma(0) @ outside)
    chi, w = chi[::-1], w[:, ::-1]
    count = next(d for d in range(1, n + 1) if chi[:d].sum() >= threshold * chi.sum())
    chi, w = chi[:count], w[:, :count]
    p = v @ v.T @ (np.eye(n) - sigma(0) @ w @ np.diag(1 / chi) @ w.T)
    return {
        "optimal": y.mean(axis=0) + anomaly @ p.T,
        "orthogonal": y.mean(axis=0) + anomaly @ v @ v.T,
        "theta": theta[::-1],
        "chi": chi,
        "w": w,
        "noise_factors": anomaly @ w,
    }


@pytest.mark.parametrize("shape", [(300, 30), (60, 150)])
@pytest.mark.parametrize(("lag_weights", "threshold"), [((1, 1), 0.95), ((2, 0, 0.5), 0.7)])
@ignoring_lost_signal
def test_equals_the_papers_formulas(shape, lag_weights, threshold):
    da = truth(*shape).observed + 3
    expected = paper(da.values, 4, lag_weights, threshold)
    settings = WoutersDiks(lag_weights=lag_weights, noise_threshold=threshold)
    denoised, found = da.denoise.optimal(rank=4, lags=len(lag_weights), estimator=settings)

    np.testing.assert_allclose(denoised, expected["optimal"], rtol=0, atol=1e-8)
    np.testing.assert_allclose(found.eigenvalues[:10], expected["theta"][:10], rtol=1e-8)
    np.testing.assert_allclose(found.noise_eigenvalues, expected["chi"], rtol=1e-8)
    signs = np.sign(np.sum(found.noise_basis.values.T * expected["w"], axis=0))
    np.testing.assert_allclose(found.noise_basis.T, expected["w"] * signs, atol=1e-8)
    np.testing.assert_allclose(found.noise_factors, expected["noise_factors"] * signs, atol=1e-8)


@pytest.mark.parametrize("shape", [(300, 30), (60, 150)])
@ignoring_lost_signal
def test_the_baselines_equal_their_formulas(shape):
    da = truth(*shape).observed
    orthogonal = da.denoise.orthogonal(rank=4).denoised
    np.testing.assert_allclose(orthogonal, paper(da.values, 4)["orthogonal"], atol=1e-8)

    mean = da.values.mean(axis=0)
    u, s, vt = np.linalg.svd(da.values - mean, full_matrices=False)
    truncated = mean + u[:, :4] * s[:4] @ vt[:4]
    np.testing.assert_allclose(da.denoise.pca(rank=4).denoised, truncated, atol=1e-8)


@ignoring_lost_signal
def test_the_ratio_rule_takes_the_largest_drop():
    for seed in range(5):
        da = truth(400, 30, seed).observed
        theta = paper(da.values, 4)["theta"][:16]
        found = da.denoise.optimal(estimator=WoutersDiks(select="ratio")).diagnostics
        assert found.signal_rank == np.argmin(theta[1:] / theta[:-1]) + 1


def test_the_bootstrap_stops_at_the_first_rank_that_it_cannot_reject():
    found = truth(800).observed.denoise.optimal(estimator="wouters-diks").diagnostics
    assert found.tested_rank.values.tolist() == list(range(1, int(found.signal_rank) + 1))
    assert (found.rank_p_value[:-1] <= 0.05).all()
    assert found.rank_p_value[-1] > 0.05


def test_drawing_moments_chooses_as_resampling_does(monkeypatch):
    panels = [xdenoise.simulate(n_time=1600, rng=seed).observed for seed in range(12)]

    def ranks():
        return np.array([da.denoise.orthogonal().diagnostics.signal_rank for da in panels])

    resampled = ranks()
    monkeypatch.setattr(bootstrap, "LONGEST_RESAMPLED", 0)
    assert np.mean(resampled == 4) >= 0.6
    assert np.mean(ranks() == resampled) >= 0.8


def test_both_bootstraps_draw_covariances_of_the_same_spread():
    rng = np.random.default_rng(0)
    fitted = truth(1500).factors.values[:, :2]
    series = np.column_stack([fitted, rng.normal(size=(1500, 3)) * [1, 0.5, 0.2]])
    series -= series.mean(axis=0)
    lagged = np.array([series[k:].T @ series[: 1500 - k] / 1500 for k in range(5)])
    resampled = bootstrap._resample(series, 2, 2, 1000, rng)[:, :, :, 2:].reshape(1000, -1)
    drawn = bootstrap._gaussian(dict(enumerate(lagged)), 2, range(1, 2 + 1), 1500, 1500)(1000, rng)[
        :, :, :, 2:
    ].reshape(1000, -1)
    np.testing.assert_allclose(drawn.std(axis=0), resampled.std(axis=0), rtol=0.15)
    np.testing.assert_allclose(np.corrcoef(drawn.T), np.corrcoef(resampled.T), atol=0.2)


def test_it_beats_the_orthogonal_projection():
    panel = truth(1600, 50)
    oblique = panel.observed.denoise.optimal(rank=4, estimator="wouters-diks").denoised
    assert error(oblique, panel) < 0.5 * error(panel.observed.denoise.orthogonal(rank=4)[0], panel)


@pytest.mark.parametrize(
    "option",
    [
        {"noise_threshold": 95},
        {"noise_rank": -1},
        {"select": "elbow"},
        {"n_boot": 0},
        {"alpha": 0},
        {"lag_weights": (0, 0)},
        {"lag_weights": (1, -1)},
    ],
)
def test_a_bad_setting_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        WoutersDiks(**option)
