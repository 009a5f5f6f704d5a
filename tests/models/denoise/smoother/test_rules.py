"""One test for each rule of the smoother, on the case that the rule exists for.

Most cases are measured against the projection of `optimal`, which a smoother should not trail.
"""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import denoisers, real_noise
from benchmarks.denoisers import Panel
from benchmarks.scenarios import draw, red_noise, short_season


def scenario(name):
    return lambda seed: Panel(*draw(name, seed)[:2])


def factors(memories, n_steps, n_cells, size, colour=0.0, empty=None):
    """Red factors under even noise with the autocorrelation `colour`, and maybe empty steps."""

    def make(seed):
        rng = np.random.default_rng(seed)
        signal = red_noise(memories, n_steps, rng) @ rng.standard_normal((len(memories), n_cells))
        noise = size * red_noise([colour] * n_cells, n_steps, rng)
        if empty is not None:
            signal[empty(np.arange(n_steps))] = np.nan
        return Panel(signal, noise)

    return make


def at_random(steps):
    return np.random.default_rng(1).random(len(steps)) < 0.3


def in_bursts(steps):
    return steps % 40 >= 6


def trend_and_cycle(make_noise):
    def make(seed):
        rng, steps = np.random.default_rng(seed), np.arange(1000)
        series = np.column_stack([steps / 300, np.sin(steps / 2), np.cos(steps / 2)])
        signal = series @ rng.standard_normal((3, 20))
        return Panel(signal, make_noise(rng.standard_normal(signal.shape)))

    return make


def red(size):
    return lambda shocks: size * lfilter([0.75**0.5], [1, -0.5], shocks, axis=0)


def running_mean(shocks):
    return lfilter(np.ones(10) / 3, [1], shocks, axis=0)


def el_nino(seed):
    rng, time = np.random.default_rng(seed), np.linspace(0, 1, 2000)[:, None]
    poles = [1, -2 * 0.95 * np.cos(2 * np.pi / 48), 0.95**2]
    swings = lfilter([1], poles, rng.standard_normal(time.shape), axis=0)
    signal = 3 * time**2 * rng.standard_normal(20)
    noise = swings / swings.std() * rng.standard_normal(20)
    return Panel(signal, noise + red_noise([0.3] * 20, 2000, rng))


def shared_noise(seed):
    rng = np.random.default_rng(seed)
    signal = red_noise([0.8] * 4, 3000, rng) @ rng.standard_normal((4, 6))
    noise = 0.3 * rng.standard_normal(signal.shape)
    return Panel(signal, noise + rng.standard_normal((3000, 2)) @ rng.standard_normal((2, 6)))


# How to draw a panel, how many, the `noise_memory`, and the most error over that of `optimal`.
CASES = {
    "a mode that the others drive is kept": (scenario("lambda=0.01"), 2, 0, 1.2),
    "the best of many combinations needs more evidence": (scenario("T=100"), 4, 0, 0.7),
    "loud steps stay out of the patterns": (scenario("heavy tails"), 2, 0, 0.95),
    "the patterns of a short, wide record shrink": (factors([0.97] * 20, 60, 1000, 5), 1, 0, 1),
    "a floor of rough signal is no noise": (scenario("n=9"), 3, 0, 1),
    "an even floor is noise": (factors([0.95] * 3, 2000, 6, 0.5, 0, at_random), 2, 0, 0.8),
    "a loud, rough mode gets the benefit of the doubt": (scenario("innovation=0.5-0.8"), 2, 0, 1.5),
    "a steady fall from lag 0 is signal": (factors([0.5] * 3, 2000, 20, 1), 1, 0, 1.13),
    "the variates' noises are uncorrelated": (shared_noise, 1, 0, 1.2),
    "the error of gappy lags is no noise": (
        factors([0.995] * 3, 1000, 6, 0.1, 0, at_random),
        12,
        0,
        1.1,
    ),
    "weak scores share a spectrum": (factors([0.7] * 150, 600, 150, 25), 1, 0, 0.65),
    "a faint, slow signal gets a long filter": (factors([0.995], 4000, 2, 4), 2, 0, 0.06),
    "thin lags and chance count for little": (
        factors([0.95] * 3, 2000, 6, 0.5, 0, in_bursts),
        2,
        0,
        0.77,
    ),
    "empty steps do not scatter a peak": (
        factors([0.99] * 2, 1000, 10, 0.5, 0.4, at_random),
        1,
        2,
        0.78,
    ),
    "a mode that barely lasts loses its quick part": (el_nino, 3, 24, 0.045),
    "the background under a clear peak is noise": (trend_and_cycle(red(0.03)), 1, 3, 0.6),
    "patterns shrink under red noise too": (factors([0.97] * 3, 120, 400, 5, 0.3), 1, 1, 1),
    "a red signal keeps its tail": (factors([0.9] * 3, 2000, 20, 1, 0.4), 1, 2, 1),
    "a running mean is noise": (trend_and_cycle(running_mean), 1, 9, 0.4),
}


@pytest.mark.filterwarnings("ignore:.*(has lost signal|try noise_memory|has rank 0)")  # hard cases
@pytest.mark.parametrize("name", CASES)
def test_each_rule_earns_its_place(name):
    make, count, memory, most = CASES[name]
    panels = [make(seed) for seed in range(count)]
    smoothed, projected = (
        sum(panel.error(method(panel, memory)) for panel in panels)
        for method in (denoisers.smooth, denoisers.optimal)
    )
    assert smoothed < most * projected


@pytest.mark.filterwarnings("ignore:.*has rank 0")
@pytest.mark.parametrize(
    ("make_noise", "memory"),
    [(short_season, 0), (lambda shocks: red(1)(shocks[:, :5]), 2)],
    ids=["a loud season", "red"],
)
def test_noise_alone_leaves_little_but_its_mean(make_noise, memory):
    noises = [make_noise(np.random.default_rng(i).standard_normal((600, 20))) for i in range(6)]
    panels = [Panel(0 * noise, noise) for noise in noises]
    left = np.array([panel.error(denoisers.smooth(panel, memory)) for panel in panels])
    least = np.array([panel.error(panel.noise.mean(axis=0)) for panel in panels])
    assert np.sum(left > 1.1 * least) <= 1  # the tests for a mode have a level of a few per cent


def test_a_cycle_below_the_working_scores_is_kept():
    rng, steps = np.random.default_rng(0), np.arange(240)
    waves = np.column_stack([np.sin(steps / 2), np.cos(steps / 2)])
    signal = waves @ rng.standard_normal((2, 600))
    stripes = rng.standard_normal((240, 40)) * np.geomspace(4, 1, 40)
    noise = stripes @ rng.standard_normal((40, 600)) + rng.standard_normal(signal.shape)
    denoised = denoisers.smooth(Panel(signal, noise)).values
    assert np.vdot(denoised, signal) > 0.7 * np.vdot(signal, signal)


@pytest.mark.filterwarnings("ignore:.*slow swings")
def test_grace_loses_its_stripes_and_keeps_its_trends_and_seasons(data_dir):
    grace = real_noise.Grace(data_dir)
    denoised = denoisers.smooth(Panel(grace.values, np.zeros_like(grace.values)))
    ocean, trends, cycles, _ = grace.scores(denoised).values()
    assert ocean < 50
    assert trends > 0.95
    assert cycles > 0.85


def test_the_fibre_comes_closer_than_with_the_best_rolling_mean(data_dir):
    panels = real_noise.fibre(data_dir)
    ours, peer = (
        sum(panel.error(method(panel)) for panel in panels)
        for method in (denoisers.smooth, denoisers.best_rolling_mean)
    )
    assert ours < peer
