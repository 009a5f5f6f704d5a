"""The reduce stage written out densely: drives the estimators alone, and checks the block code."""

import numpy as np

from xdenoise._models.denoise.apply.taps import apply_long_taps, apply_taps
from xdenoise._models.denoise.stats import outliers
from xdenoise._models.denoise.types import EigenSpectrum, FarMoments, Moments
from xdenoise._runtime.batches import alone


def lagged(series, max_lag):
    n = len(series)
    return np.array([series[k:].T @ series[: max(n - k, 0)] for k in range(max_lag + 1)]) / n


def far_moments(series, plan):
    n, last = len(series), plan.far_lags[-1]
    return FarMoments(
        plan.noise_memory,
        n,
        {k: series[k:].T @ series[: n - k] / n for k in plan.far_lags},
        {k: n - k for k in plan.far_lags},
        series.sum(axis=0),
        series[:last],
        series[-last:],
    )


def reduce(y, plan_for):
    """Return the moments, the scores and their patterns, for a complete (steps, cells) array."""
    n_steps, n_cells = y.shape
    anomaly = y - y.mean(axis=0)
    left, singular, right = np.linalg.svd(anomaly, full_matrices=False)
    variances = singular**2 / n_steps
    spectrum = EigenSpectrum(
        variances[variances > 1e-12 * variances[0]], variances.sum(), n_steps, n_cells
    )
    plan = plan_for(spectrum)
    scores = left[:, : plan.n_scores] * np.sqrt(n_steps)
    norm = np.sum(scores[:, : plan.n_working] ** 2, axis=1)
    weight = outliers.damping(norm, plan.n_working)
    damped = scores * weight[:, None]
    lags = np.arange(plan.max_lag + 1)
    shares = np.maximum(1 - lags[: plan.max_damped_lag + 1] / n_steps, 0)
    centring = shares[:, None, None] * np.outer(damped.mean(axis=0), damped.mean(axis=0))
    moments = Moments(
        spectrum,
        plan.n_working,
        lagged(scores, plan.max_lag),
        lagged(damped, plan.max_damped_lag) - centring,
        lagged(outliers.energy(norm, weight), plan.max_damped_lag),
        np.array(
            [
                np.vdot(anomaly[k:], anomaly[: max(n_steps - k, 0)])
                for k in lags[: plan.max_damped_lag + 1]
            ]
        )
        / n_steps,
        np.maximum(n_steps - lags, 0.0),
        scores if plan.keep_scores else None,
        far=far_moments(damped if plan.damp_far else scores, plan) if plan.far_lags else None,
    )
    return moments, scores, np.sqrt(moments.variances)[:, None] * right[: plan.n_scores]


def denoise(y, recipe):
    """Return the denoised array and the estimate."""
    moments, scores, patterns = reduce(y, recipe.plan)
    estimate = alone(recipe.estimate(moments, lambda steps, description: steps))
    factors = scores @ estimate.signal.filters
    if estimate.taps is not None:
        factors = (apply_long_taps if recipe.noise_memory else apply_taps)(factors, estimate.taps)
    return y.mean(axis=0) + factors @ estimate.signal.basis @ patterns, estimate
