import numpy as np
import pytest

from xdenoise._models.tiled.cover import Span
from xdenoise._models.tiled.patterns import shrink

PLACES = np.indices((12, 12)).reshape(2, -1).T
BOX = [Span(np.arange(12), np.ones(12))] * 2
STATIONS = [Span(np.arange(144), np.ones(144), PLACES / 100)]
SMOOTH = 1 + np.sin(PLACES[:, 0] / 4) * np.cos(PLACES[:, 1] / 5)


def error_left(pattern, spans, used=None, stripes=0):
    """Return the squared error of the shrunk pattern, over that of the regression's."""
    rng, used = np.random.default_rng(0), np.ones(144, bool) if used is None else used
    factor = rng.standard_normal((60, 1))
    noise = rng.standard_normal((60, 144))
    noise += stripes * rng.standard_normal((60, 3)) @ rng.standard_normal((3, 144))
    values = (factor * pattern + noise)[:, used]
    basis = np.linalg.lstsq(factor, values)[0]
    shrunk = shrink(basis, factor, values - factor @ basis, spans, used)
    return np.sum((shrunk - pattern[used]) ** 2) / np.sum((basis - pattern[used]) ** 2)


@pytest.mark.parametrize("spans", [BOX, STATIONS])
@pytest.mark.parametrize("used", [None, PLACES.sum(axis=1) < 15])
def test_a_smooth_pattern_loses_much_of_its_error_also_at_a_coast(spans, used):
    assert error_left(SMOOTH, spans, used) < 0.55


def test_a_rough_pattern_is_not_blurred():
    assert error_left(np.random.default_rng(1).standard_normal(144), BOX) < 1.05


def test_the_error_that_shared_noise_leaves_is_taken_out():
    assert error_left(SMOOTH, BOX, stripes=3) < 0.05


def test_a_rough_pattern_that_resembles_the_shared_noise_is_kept():
    rng = np.random.default_rng(0)
    gains, own = rng.standard_normal((2, 144))
    factor, pattern = rng.standard_normal((60, 1)), gains + 2 * own
    values = factor * pattern + rng.standard_normal((60, 1)) * gains + rng.normal(0, 0.3, (60, 144))
    basis = np.linalg.lstsq(factor, values)[0]
    shrunk = shrink(basis, factor, values - factor @ basis, BOX, np.ones(144, bool))
    assert np.sum((shrunk - pattern) ** 2) < 1.1 * np.sum((basis - pattern) ** 2)
