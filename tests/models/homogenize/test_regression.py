"""The regression's shortcuts, against dense Gaussian algebra."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from xdenoise._models.homogenize.core import regression
from xdenoise._models.homogenize.core.faults import Clock, Design, Fault
from xdenoise._models.homogenize.core.noise import Noise


def test_all_three_ways_to_a_faults_evidence_give_its_bayes_factor():
    rng = np.random.default_rng(0)
    design = Design.of(Clock(30.4375 * np.arange(90), 365.25), own_trends=False)
    noise = Noise(rng.uniform(1, 3, 90), rng.uniform(0, 0.05, len(design.waves)), std=0.7)
    departure = rng.normal(size=90) + (np.arange(90) < 40)
    old, new = [Fault(10, 70)], [Fault(40, 40, seasonal=True)]
    without = regression.Regression(design, noise, departure, old)
    both = without.with_faults(old + new)

    def log_likelihood(fit):
        columns = np.vstack([design.waves, design.usual, design.columns(fit.faults)])
        covariance = np.diag(1 / noise.weights) + (columns.T * fit.priors) @ columns
        return multivariate_normal(cov=covariance).logpdf(departure)

    expected = pytest.approx(2 * (log_likelihood(both) - log_likelihood(without)))
    priors = regression.prior_variances(new, noise)
    assert regression.evidence_for(*without.scores(design.columns(new)), priors) == expected
    assert both.evidence_of(both.spans[1]) == expected
    assert both.evidence - without.evidence == expected
