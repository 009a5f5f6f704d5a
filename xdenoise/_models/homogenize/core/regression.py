"""One station's departure, regressed on its usual differences, its slow noise and its faults.

Every coefficient has a Gaussian prior, so the evidence for a fault is a Bayes factor. Evidence and
costs are twice the logarithm of odds, which for a clear fault is about its squared z-score.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.homogenize.core.faults import Design, Fault, spans
from xdenoise._models.homogenize.core.noise import Noise

_USUAL = 100.0
"""The prior on a station's usual differences, in standard deviations of its departure: vague."""
_SIZE = 3.0
"""The same for the size of a fault."""
_SEASON = (0.6, 0.6, 0.3, 0.3)
"""The same for a jump's first two annual harmonics."""


def prior_variances(faults: Sequence[Fault], noise: Noise) -> Array:
    """Return those of the faults' columns. They grow with the size, lest it be shrunk."""
    return np.array(
        [
            std**2 * (noise.std**2 + (fault.size / _SIZE) ** 2)
            for fault in faults
            for std in (_SIZE, *_SEASON)[: fault.n_columns]
        ]
    )


class Regression:
    """The posterior of the coefficients: the waves', the usual differences', then the faults'."""

    def __init__(
        self, design: Design, noise: Noise, departure: Array, faults: Sequence[Fault]
    ) -> None:
        from scipy.linalg import lapack

        self.design, self.noise, self.departure = design, noise, departure
        self.faults = sorted(faults)
        self.columns = np.vstack([design.waves, design.usual, design.columns(self.faults)])
        self.spans = spans(self.faults, len(design.waves) + len(design.usual))
        usual = np.full(len(design.usual), (_USUAL * noise.std) ** 2)
        self.priors = np.concatenate(
            [noise.wave_variances, usual, prior_variances(self.faults, noise)]
        )
        self.weighted = self.columns * noise.weights
        precision = self.weighted @ self.columns.T + np.diag(1 / self.priors)
        self.root: Array = lapack.dtrtri(np.linalg.cholesky(precision), lower=True)[0]
        self.covariance = self.root.T @ self.root
        self.mean = self.covariance @ (self.weighted @ departure)
        self.residual = departure - self.mean @ self.columns

    def with_faults(self, faults: Sequence[Fault]) -> "Regression":
        """Return the same regression on other faults."""
        return Regression(self.design, self.noise, self.departure, faults)

    @property
    def own(self) -> slice:
        """The coefficients that are the station's own, and no noise."""
        return slice(len(self.design.waves), None)

    @cached_property
    def evidence(self) -> float:
        """Twice the logarithm of the marginal likelihood, but for a constant."""
        misfit = self.noise.weights @ self.residual**2 + self.mean**2 @ (1 / self.priors)
        return float(2 * np.log(np.diag(self.root)).sum() - np.log(self.priors).sum() - misfit)

    def scores(self, columns: Array) -> tuple[Array, Array]:
        """Return the score and the information matrix of further columns, given the present."""
        weighted = columns * self.noise.weights
        explained = self.root @ (self.weighted @ columns.T)
        return weighted @ self.residual, weighted @ columns.T - explained.T @ explained

    def evidence_of(self, span: slice) -> float:
        """Return the evidence that would be lost without these coefficients."""
        mean, covariance = self.mean[span], self.covariance[span, span]
        narrowing = np.log(self.priors[span]).sum() - np.linalg.slogdet(covariance)[1]
        return float(mean @ np.linalg.solve(covariance, mean) - narrowing)


def evidence_for(score: Array, information: Array, priors: Array) -> float:
    """Return the evidence that further columns would bring."""
    precision = information + np.diag(1 / priors)
    narrowing = np.log(priors).sum() + np.linalg.slogdet(precision)[1]
    return float(score @ np.linalg.solve(precision, score) - narrowing)


@dataclass(frozen=True)
class Costs:
    """The prior odds against each kind of fault."""

    jump: float
    drift: float
    season: float

    def of(self, faults: Sequence[Fault]) -> float:
        """Return the evidence that these faults need. The log's need none."""
        kinds = (self.jump if one.is_jump else self.drift for one in faults if not one.logged)
        return sum(kinds) + self.season * sum(one.seasonal for one in faults)
