"""The simulated panels that the benchmarks and the tests share."""

import numpy as np
from scipy.signal import lfilter

import xdenoise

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


def red_noise(memory, n_steps, rng):
    """Return one series of unit variance for each autocorrelation in `memory`."""
    shocks = rng.standard_normal((n_steps, len(memory)))
    shocks[1:] *= np.sqrt(1 - np.square(memory))
    series = [lfilter([1], [1, -one], row) for one, row in zip(memory, shocks.T, strict=True)]
    return np.column_stack(series)


def _simulated(rng, **keywords):
    panel = xdenoise.simulate(**keywords, rng=rng)
    return panel.signal.values, panel.noise.values


def _in_even_noise(factors, n_cells, size, rng):
    signal = factors @ rng.standard_normal((factors.shape[1], n_cells))
    return signal, size * rng.standard_normal(signal.shape)


def short_season(noise):
    """Make the noise ten times as loud for 10 steps in 100."""
    return noise * np.where(np.arange(len(noise)) % 100 < 10, 3.0, 0.3)[:, None]


def _short_season(rng):
    signal, noise = _simulated(rng, **ROUGH_PANEL)
    return signal, short_season(unequal_sensors(noise, rng))


def _short_season_wide(rng):
    signal, noise = _simulated(rng, n_space=600, unstructured_fraction=0.3)
    return signal, short_season(noise)


def _seasonal_wide(rng):
    signal, noise = _simulated(rng, n_space=600, unstructured_fraction=0.3)
    return signal, seasonal(noise, rng)


def _bursts(rng):
    """Noise whose loudness changes every second step."""
    signal, noise = _in_even_noise(red_noise([0.9], 800, rng), 20, 1, rng)
    return signal, noise * np.repeat(np.where(rng.random(400) < 0.3, 2, 0.5), 2)[:, None]


def _two_spikes(rng):
    """One sensor jumps by 1000 deviations, and another does at the next step."""
    signal, noise = _in_even_noise(red_noise([0.9], 800, rng), 8, 1, rng)
    noise[100, 0] = noise[101, 1] = 1000
    return signal, noise


def _seasonal_signal(rng):
    """Few sensors, and a signal with calm and busy spells."""
    return _in_even_noise(seasonal(red_noise([0.6] * 5, 600, rng), rng), 6, 0.3, rng)


def _quiet_signal(rng):
    """A signal that is quieter than most sensors' own noise."""
    factors = 0.3 * red_noise([0.9] * 2, 3000, rng)
    return _in_even_noise(factors, 20, rng.lognormal(size=20), rng)


def _many_modes(rng):
    """More modes than a short record can test."""
    factors = red_noise(rng.uniform(0.5, 0.98, 30), 150, rng) * 0.85 ** np.arange(30)
    return _in_even_noise(factors, 100, 0.5, rng)


def _three_modes(n_steps, n_cells, size):
    return lambda rng: _in_even_noise(red_noise([0.9] * 3, n_steps, rng), n_cells, size, rng)


HARD = {
    "short season": (_short_season, 4),
    "short season, wide": (_short_season_wide, 4),
    "seasonal, wide": (_seasonal_wide, 4),
    "bursts": (_bursts, 1),
    "two spikes": (_two_spikes, 1),
    "seasonal signal": (_seasonal_signal, 5),
    "quiet signal": (_quiet_signal, 2),
    "many modes": (_many_modes, 30),
    "faint noise": (_three_modes(2000, 20, 0.005), 3),
    "even floor": (_three_modes(3000, 300, 1), 3),
    "near the floor": (_three_modes(3000, 300, 24), 3),
}
"""The cases that a rule of `optimal` exists for: how to draw the signal and noise, and the rank."""


def draw(name, seed, **changes):
    """Return the signal, the noise and the true rank. `changes` are keywords of `simulate`."""
    if name in HARD:
        make, rank = HARD[name]
        return *make(np.random.default_rng(seed)), rank
    keywords = (ROUGH_PANEL if name in ROUGH else SCENARIOS[name]) | changes
    panel = xdenoise.simulate(**keywords, rng=seed)
    noise = panel.noise.values
    if name in ROUGH:
        noise = ROUGH[name](noise, np.random.default_rng([seed, 1]))
    return panel.signal.values, noise, panel.sizes["mode"]
