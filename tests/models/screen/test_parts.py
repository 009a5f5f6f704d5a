import numpy as np
import pytest

from xdenoise._models.screen import prediction
from xdenoise._models.screen.spans import Spans, changes, last_seen, running_mean
from xdenoise._models.screen.types import Neighbours, Units

NAN = np.nan


def test_the_prediction_is_the_median_of_the_neighbours_that_have_a_value():
    rng = np.random.default_rng(0)
    scores = np.where(rng.random((8, 300)) < 0.2, NAN, rng.standard_normal((8, 300))).astype("f4")
    cells = (np.arange(1, 8)[:, None] + np.arange(8)) % 8
    slope, intercept = rng.standard_normal((2, 7, 8))
    votes = scores[cells] * slope[..., None] + intercept[..., None]
    enough = np.isfinite(votes).sum(axis=0) > 2
    predicted = prediction.predict(scores, Neighbours(cells, slope, intercept))
    np.testing.assert_allclose(predicted[enough], np.nanmedian(votes, axis=0)[enough], atol=1e-5)


@pytest.mark.parametrize("bend", [1e-9, 0.8])
def test_scores_turn_back_into_the_values(bend):
    values, units = np.linspace(-30, 90, 50)[None], Units(*np.array([[5.0], [4], [bend]]))
    scores = prediction.to_scores(values, units)
    np.testing.assert_allclose(prediction.from_scores(scores[0], units, 0), values[0], atol=1e-3)


def test_a_lognormal_gets_gaussian_scores():
    gaussian = np.random.default_rng(0).standard_normal((5, 4000))
    values = np.exp(0.6 * gaussian)
    scores = prediction.to_scores(values, prediction.learn_units(values))
    assert np.corrcoef(scores.ravel(), gaussian.ravel())[0, 1] > 0.998


def test_a_run_goes_on_over_gaps_but_not_into_the_next_cell():
    values = np.array([[1, NAN, 1, 0, 1, 1], [1, 0, 0, 0, 0, 0]])
    spans = Spans.of(values == 1, values)
    assert np.array([spans.cell, spans.first, spans.last]).T.tolist() == [
        [0, 0, 2],
        [0, 4, 5],
        [1, 0, 0],
    ]
    assert Spans.of(values == 1, values, bridge=1).length.tolist() == [6, 1]


def test_trimming_leaves_the_part_that_is_high():
    values = np.array([[0, 3, 0, 0, 2, 2, 0.9, 2, 0]])
    trimmed = Spans(*np.array([[0], [0], [8]])).trimmed(values, np.ones(1))
    assert (trimmed.first.item(), trimmed.last.item()) == (4, 7)


def test_changes_and_means_skip_gaps():
    values = np.array([[NAN, 1, NAN, 4, 6]])
    np.testing.assert_array_equal(changes(values, last_seen(values)), [[NAN, NAN, NAN, 3, 2]])
    np.testing.assert_allclose(running_mean(values, 3), [[NAN, NAN, 2.5, 5, 5]], rtol=1e-6)
