"""The paper's theorems, on exact population moments and on samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xdenoise
from benchmarks.scenarios import error
from tests import dense
from xdenoise._models.denoise.estimators import canonical, wouters_diks
from xdenoise._models.denoise.types import EigenSpectrum, Moments
from xdenoise._runtime.batches import alone

N_CELLS, RANK, N_STEPS = 10, 3, 10**14
MEMORY = np.array([0.9, -0.6, 0.4])
RECIPES = {
    "canonical": canonical.recipe(RANK, 2, canonical.Canonical()),
    "published": wouters_diks.recipe(RANK, 2, wouters_diks.WoutersDiks(noise_threshold=1.0)),
}
PATTERNS = np.random.default_rng(0).standard_normal((N_CELLS, 2 * N_CELLS))
SIGNAL = PATTERNS[:, :RANK]
APART = PATTERNS[:, RANK : RANK + 4]
SHARED = SIGNAL @ np.array([[0.5], [0.2], [-0.3]])
NOISES = {
    "apart": APART,
    "overlapping": np.hstack([APART, SHARED]),
    "everywhere": PATTERNS[:, RANK:],
}


def population_fit(recipe, noise):
    """Fit red factors on `SIGNAL` plus white ones on `noise`; return `P` and the estimate."""
    values, vectors = np.linalg.eigh(SIGNAL @ SIGNAL.T + noise @ noise.T)
    count = np.sum(values > 1e-10)
    variances, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    spectrum = EigenSpectrum(variances, variances.sum(), N_STEPS, N_CELLS)
    plan = recipe.plan(spectrum)
    to_scores = vectors / np.sqrt(variances)
    loadings = to_scores.T @ SIGNAL
    lagged = np.array([loadings * MEMORY**lag @ loadings.T for lag in range(plan.max_lag + 1)])
    lagged[0] = np.eye(count)
    energy = (count**2 + 2 * np.sum(lagged**2, axis=(1, 2)))[:, None, None] * np.ones((2, 2))
    traces = np.einsum("lii,i->l", lagged, variances)
    pairs = np.full(len(lagged), float(N_STEPS))
    moments = Moments(spectrum, plan.n_working, lagged, lagged, energy, traces, pairs)
    estimate = alone(recipe.estimate(moments, lambda steps, description: steps))
    kept = estimate.signal.filters @ estimate.signal.basis
    return (to_scores @ kept @ (vectors * np.sqrt(variances)).T).T, estimate


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_both_estimators_give_the_same_projection(noise):
    first, second = (population_fit(recipe, noise)[0] for recipe in RECIPES.values())
    assert_allclose(first, second, atol=1e-6)


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_the_canonical_tests_find_the_true_rank(noise):
    _, estimate = population_fit(canonical.recipe(None, 2, canonical.Canonical()), noise)
    assert len(estimate.signal.variances) == RANK


@pytest.mark.parametrize("recipe", RECIPES.values(), ids=RECIPES)
class TestProjection:
    @pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
    def test_is_idempotent_and_leaves_the_dynamic_space_unchanged(self, recipe, noise):
        projection, _ = population_fit(recipe, noise)
        assert_allclose(projection @ projection, projection, atol=1e-10)
        assert_allclose(projection @ SIGNAL, SIGNAL, atol=1e-6)

    def test_leaves_no_noise_where_the_spaces_share_nothing(self, recipe):
        projection, _ = population_fit(recipe, APART)
        assert_allclose(projection @ APART, 0, atol=1e-6)

    def test_leaves_only_the_noise_inside_the_dynamic_space(self, recipe):
        noise = NOISES["overlapping"]
        left = population_fit(recipe, noise)[0] @ noise
        assert_allclose(left @ left.T, SHARED @ SHARED.T, atol=1e-6)

    def test_is_generalised_least_squares_when_noise_is_everywhere(self, recipe):
        noise = NOISES["everywhere"]
        weighted = np.linalg.solve(noise @ noise.T, SIGNAL).T
        expected = SIGNAL @ np.linalg.solve(weighted @ SIGNAL, weighted)
        assert_allclose(population_fit(recipe, noise)[0], expected, atol=1e-6)


@pytest.mark.parametrize(
    "recipe",
    [
        canonical.recipe(4, 2, canonical.Canonical()),
        wouters_diks.recipe(4, 2, wouters_diks.WoutersDiks(noise_rank=8)),
    ],
    ids=RECIPES,
)
def test_the_error_falls_as_one_over_the_length(recipe):
    def error_at(panel, n_time):
        part = panel.isel(time=slice(n_time))
        denoised, _ = dense.denoise(part.observed.values, recipe)
        return error(denoised, part.signal.values, part.noise.values)

    panels = [xdenoise.simulate(n_time=6400, n_space=20, rng=seed) for seed in range(12)]
    slopes = [np.log(error_at(panel, 6400) / error_at(panel, 400)) / np.log(16) for panel in panels]
    assert np.mean(slopes) == pytest.approx(-1, abs=0.2)
