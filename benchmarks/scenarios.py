"""The simulated panels that the benchmarks and the tests share."""

import numpy as np

SCENARIOS = {
    "default": {},
    "T=100": {"n_time": 100},
    "T=1600": {"n_time": 1600},
    "T=6400": {"n_time": 6400},
    "delta=0.1": {"unstructured_fraction": 0.1},
    "delta=0.5": {"unstructured_fraction": 0.5},
    "delta=1": {"unstructured_fraction": 1.0},
    "lambda=0.01": {"noise_fraction": 0.01},
    "lambda=0.99": {"noise_fraction": 0.99},
    "n=9": {"n_space": 9},
    "n=200,delta=0.3": {"n_space": 200, "unstructured_fraction": 0.3},
    "n=2000,T=300,delta=0.3": {"n_space": 2000, "n_time": 300, "unstructured_fraction": 0.3},
    "innovation=0.5-0.8": {"innovation_range": (0.5, 0.8)},
    "d=2,p=1": {"rank": 2, "order": 1},
    "d=6,p=3": {"rank": 6, "order": 3},
    "theta2=0": {"angles": (np.pi / 4, 0.0, *[np.pi / 4] * 6)},
    "theta=pi/2": {"angles": np.pi / 2},
}
"""Keywords of `xdenoise.simulate`. Each changes the named parameters of the paper's Table 1."""

REFERENCE = {
    "default": (0.024, 0.017, 0.97),
    "T=100": (0.174, 0.095, 0.63),
    "T=1600": (0.007, 0.004, 0.97),
    "T=6400": (0.007, 0.001, 0.96),
    "delta=0.1": (0.038, 0.033, 0.98),
    "delta=0.5": (0.107, 0.099, 0.93),
    "delta=1": (0.094, 0.093, 1.00),
    "lambda=0.01": (0.240, 0.096, 0.97),
    "lambda=0.99": (0.015, 0.013, 0.97),
    "n=9": (0.080, 0.077, 0.99),
    "n=200,delta=0.3": (0.031, 0.028, 1.00),
    "n=2000,T=300,delta=0.3": (0.033, 0.024, 0.96),
    "innovation=0.5-0.8": (0.072, 0.043, 0.96),
    "d=2,p=1": (0.032, 0.013, 0.92),
    "d=6,p=3": (0.034, 0.025, 0.93),
    "theta2=0": (0.266, 0.259, 0.97),
    "theta=pi/2": (0.024, 0.017, 0.97),
}
"""Mean error, median error and share of right ranks of a separate implementation of the plain
canonical recipe (fixed test levels, no damping), on 100 panels each."""


def error(denoised, signal, noise):
    """Return the squared error over the noise's: 1 is no better than the raw data, 0 is perfect."""
    return float(np.sum((np.asarray(denoised) - signal) ** 2) / np.sum(noise**2))


def _as_loud_as(noise, rough):
    return rough * np.sqrt(np.sum(noise**2) / np.sum(rough**2))


def heavy_tails(noise, rng):
    """Divide each step by the root of a χ² draw with 4 degrees of freedom."""
    return _as_loud_as(noise, noise / np.sqrt(rng.chisquare(4, size=(len(noise), 1))))


def seasonal(noise, rng):
    """Let the size follow exp(sin(2πt/100))."""
    size = np.exp(np.sin(2 * np.pi * np.arange(len(noise)) / 100))
    return _as_loud_as(noise, noise * size[:, None])


def spikes(noise, rng):
    """Hit 0.1% of the values with a spike of 30 noise deviations, of either sign."""
    hits = (rng.random(noise.shape) < 0.001) * rng.choice([-1, 1], size=noise.shape)
    return _as_loud_as(noise, noise + 30 * noise.std() * hits)


def unequal_sensors(noise, rng):
    """Add independent noise to each sensor, of exp(N(0, 1)) noise deviations."""
    size = noise.std() * rng.lognormal(size=noise.shape[1])
    return _as_loud_as(noise, noise + size * rng.standard_normal(noise.shape))


ROUGH = {
    "heavy tails": heavy_tails,
    "seasonal": seasonal,
    "spikes": spikes,
    "unequal sensors": unequal_sensors,
}
"""Each turns `(steps, cells)` Gaussian noise into rougher noise of the same total variance."""

ROUGH_PANEL = {"n_time": 800, "unstructured_fraction": 0.1}
"""Keywords of `xdenoise.simulate` for the panels that get rough noise."""
