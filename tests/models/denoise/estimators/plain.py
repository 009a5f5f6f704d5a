"""The canonical estimator without its rules for hard cases, as regressions on the series."""

import numpy as np


def principal_scores(anomaly, count):
    """Return `count` scores of unit norm; by default, those above Gavish and Donoho's threshold."""
    left, singular, _ = np.linalg.svd(anomaly, full_matrices=False)
    aspect = min(anomaly.shape) / max(anomaly.shape)
    threshold = np.polyval([0.56, -0.95, 1.82, 1.43], aspect) * np.median(singular)
    return left[:, : count or np.sum(singular > max(threshold, 1e-6 * singular[0]))]


def most_predictable(scores, predictors, lags):
    """Return the canonical variates of `scores` against the neighbours of `predictors`, and ρ²."""
    scores, predictors = (np.pad(part, ((lags, lags), (0, 0))) for part in (scores, predictors))
    neighbours = np.hstack([np.roll(predictors, by, axis=0) for by in range(-lags, lags + 1) if by])
    predicted = neighbours @ np.linalg.lstsq(neighbours, scores)[0]
    _, correlations, weights = np.linalg.svd(predicted, full_matrices=False)
    return scores[lags:-lags] @ weights.T, correlations**2


def canonical(y, rank, n_components=None, lags=2):
    """Return the denoised array and the squared canonical correlations."""
    anomaly = y - y.mean(axis=0)
    scores = principal_scores(anomaly, n_components)
    variates, squared = most_predictable(scores, scores, lags)
    for _ in range(2):
        variates, _ = most_predictable(scores, variates[:, :rank], lags)
    dynamic = variates[:, :rank]
    return y.mean(axis=0) + dynamic @ np.linalg.lstsq(dynamic, anomaly)[0], squared
