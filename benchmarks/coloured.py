"""Simulated panels whose noise has a memory."""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

from benchmarks.scenarios import red_noise


def _filtered(moving_average, autoregression):
    def colour(noise, rng):
        coloured = lfilter(moving_average, autoregression, noise, axis=0)
        return coloured * noise.std() / coloured.std()

    return colour


def _mixed(noise, rng):
    """Give each of the 8 leading components a lag-1 autocorrelation between 0 and 0.5."""
    series, sizes, patterns = np.linalg.svd(noise, full_matrices=False)
    for component, phi in enumerate(rng.uniform(0, 0.5, 8)):
        series[:, component] = _filtered([1], [1, -phi])(series[:, component], rng)
    return series * sizes @ patterns


COLOURS = {
    "white": (_filtered([1], [1]), 1),
    "AR(1) 0.2": (_filtered([1], [1, -0.2]), 1),
    "AR(1) 0.4": (_filtered([1], [1, -0.4]), 2),
    "MA(1) 0.5": (_filtered([1, 0.5], [1]), 1),
    "mean of 3 steps": (_filtered([1, 1, 1], [1]), 2),
    "mixed": (_mixed, 3),
}
"""How to colour white noise, keeping its variance, and the `noise_memory` that goes with it."""


def monthly_run(rng, n_years=165, side=16, seasonal=0.4):
    """Return the forced response and the variability of an imitation climate run, as anomalies.

    The response is an accelerating warming, whose size varies with the season by the share
    `seasonal`, and a cooling that comes and goes. The variability is weather, ocean modes that
    last for months, a four-year oscillation, and one mode that lasts for years.
    """
    n_time, n_cells = 12 * n_years, side**2
    time = np.linspace(0, 1, n_time)[:, None]

    def patterns(count, width):
        fields = gaussian_filter(rng.standard_normal((count, side, side)), (0, width, width))
        fields = fields.reshape(count, n_cells)
        return fields / fields.std(axis=1, keepdims=True)

    warming, cooling, winter = patterns(3, 3)
    season = 1 + seasonal * winter * np.cos(2 * np.pi * np.arange(n_time)[:, None] / 12)
    signal = 3 * time**3 * (1 + 0.4 * warming) * season
    signal += 0.3 * np.exp(-(((time - 0.6) / 0.15) ** 2)) * cooling

    shocks = rng.standard_normal(n_time)
    oscillation = lfilter([1], [1, -2 * 0.93 * np.cos(2 * np.pi / 48), 0.93**2], shocks)
    noise = 0.1 * red_noise(rng.uniform(0.05, 0.3, 100), n_time, rng) @ patterns(100, 1)
    noise += 0.1 * red_noise(rng.uniform(0.5, 0.9, 20), n_time, rng) @ patterns(20, 2)
    noise += 0.25 * oscillation[:, None] / oscillation.std() * patterns(1, 2)
    noise += 0.1 * red_noise([0.985], n_time, rng) @ patterns(1, 2)
    noise += 0.2 * rng.standard_normal(noise.shape)

    def anomalies(values):
        by_month = values.reshape(n_years, 12, n_cells)
        return (by_month - by_month.mean(axis=0)).reshape(n_time, n_cells)

    return anomalies(signal), anomalies(noise)
