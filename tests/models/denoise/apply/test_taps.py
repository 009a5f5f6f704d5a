import numpy as np
import pytest
from scipy.ndimage import convolve1d

from xdenoise._models.denoise.apply.taps import apply_taps


def written_out(series, taps):
    """Apply the rule of the docstring, one value at a time."""

    def at(step, column):
        return series[step, column] if 0 <= step < len(series) else np.nan

    filtered = series * taps[:, 0]
    for step, column in np.ndindex(series.shape):
        own, share = series[step, column], np.clip(taps[column, 0], 0, 1)
        for distance in range(1, taps.shape[1]):
            pair = at(step - distance, column), at(step + distance, column)
            for value, opposite in (pair, pair[::-1]):
                if np.isnan(value):
                    value = own if np.isnan(opposite) else share * own + (1 - share) * opposite
                filtered[step, column] += taps[column, distance] * value
    return filtered


def draw(n_steps, missing=0.0, reaches=(0, 1, 5, 7, 12)):
    rng = np.random.default_rng(0)
    series = rng.standard_normal((n_steps, len(reaches)))
    series[rng.random(n_steps) < missing] = np.nan
    taps = rng.uniform(-0.3, 1.2, (len(reaches), max(reaches) + 1))
    return series, taps * (np.arange(max(reaches) + 1) <= np.array(reaches)[:, None])


def test_away_from_the_ends_it_is_a_convolution():
    series, taps = draw(70_000)
    filtered = apply_taps(series, taps)
    for column, row in enumerate(taps):
        expected = convolve1d(series[:, column], np.concatenate([row[:0:-1], row]))
        np.testing.assert_allclose(filtered[12:-12, column], expected[12:-12], atol=1e-12)


@pytest.mark.parametrize("n_steps", [1, 2, 9, 60])
@pytest.mark.parametrize("missing", [0, 0.4])
def test_ends_and_gaps_follow_the_stated_rule(n_steps, missing):
    series, taps = draw(n_steps, missing)
    np.testing.assert_allclose(apply_taps(series, taps), written_out(series, taps), atol=1e-12)


def test_gaps_neither_spread_nor_dent_a_constant():
    series, taps = draw(80, missing=0.5)
    series = 0 * series + 3
    expected = series * (2 * taps.sum(axis=1) - taps[:, 0])
    np.testing.assert_allclose(apply_taps(series, taps), expected)


@pytest.mark.parametrize("length", [1, 7, 50])
def test_chunks_with_a_halo_have_no_seams(length):
    series, taps = draw(120, missing=0.2)
    parts = []
    for start in range(0, len(series), length):
        first = max(start - 12, 0)
        padded = apply_taps(series[first : start + length + 12], taps)
        parts.append(padded[start - first :][:length])
    np.testing.assert_array_equal(np.concatenate(parts), apply_taps(series, taps))


def test_single_precision_is_kept_and_the_input_is_untouched():
    series, taps = draw(30, missing=0.2)
    series = series.astype("float32")
    before = series.copy()
    assert apply_taps(series, taps).dtype == np.float32
    np.testing.assert_array_equal(series, before)


@pytest.mark.parametrize("shape", [(5, 0), (0, 2)])
def test_no_modes_or_no_steps_give_an_empty_result(shape):
    assert apply_taps(np.empty(shape), np.ones((shape[1], 3))).shape == shape
