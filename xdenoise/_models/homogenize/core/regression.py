"""One station's departure, regressed on its usual differences, its slow noise and its faults.

Every coefficient has a Gaussian prior, so the evidence for a fault is a Bayes factor. Evidence and
costs are twice the logarithm of odds, which for a clear fault is about its squared z-score.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from xdenoise._math.types import Array, Index
from xdenoise._models.homogenize.core.faults import Design, Fault, spans
from xdenoise._models.homogenize.core.noise import Noise

_USUAL = 100.0
"""The prior on a station's usual differences, in standard deviations of its departure: vague."""
_SIZE = 2.0
"""The same for the size of a fault."""
_SEASON = (0.5, 0.5, 0.25, 0.25)
"""The same for a jump's first two annual harmonics."""
SHORTNESS = 2.0
"""A level costs this times the log of how often it fits in the record: chance has more tries."""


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
        self.scale = np.sqrt(noise.weights)
        self.whitened = np.vstack([design.waves, design.usual, design.columns(self.faults)])
        self.whitened *= self.scale
        """The columns, each step times the root of its weight."""
        self.spans = spans(self.faults, len(design.waves) + len(design.usual))
        usual = np.full(len(design.usual), (_USUAL * noise.std) ** 2)
        self.priors = np.concatenate(
            [noise.wave_variances, usual, prior_variances(self.faults, noise)]
        )
        precision = self.whitened @ self.whitened.T + np.diag(1 / self.priors)
        self.root: Array = lapack.dtrtri(np.linalg.cholesky(precision), lower=True)[0]
        self.covariance = self.root.T @ self.root
        self.mean = self.covariance @ (self.whitened @ (self.scale * departure))
        self.residual = self.scale * departure - self.mean @ self.whitened
        """Whitened too."""

    def with_faults(self, faults: Sequence[Fault]) -> "Regression":
        """Return the same regression on other faults."""
        return Regression(self.design, self.noise, self.departure, faults)

    @property
    def own(self) -> slice:
        """The coefficients that are the station's own, and no noise."""
        return slice(len(self.design.waves), None)

    @property
    def evidence(self) -> float:
        """Twice the logarithm of the marginal likelihood, but for a constant."""
        misfit = self.residual @ self.residual + self.mean**2 @ (1 / self.priors)
        return float(2 * np.log(np.diag(self.root)).sum() - np.log(self.priors).sum() - misfit)

    def scores(self, columns: Array) -> tuple[Array, Array]:
        """Return the score and the information matrix of further columns, given the present."""
        further = columns * self.scale
        explained = self.root @ (self.whitened @ further.T)
        return further @ self.residual, further @ further.T - explained.T @ explained

    def evidence_of(self, span: slice) -> float:
        """Return the evidence that would be lost without these coefficients."""
        square, log_determinant = _quadratic(self.covariance[span, span], self.mean[span])
        return square + log_determinant - float(np.log(self.priors[span]).sum())


def evidence_for(score: Array, information: Array, priors: Array) -> float:
    """Return the evidence that further columns would bring."""
    square, log_determinant = _quadratic(information + np.diag(1 / priors), score)
    return square - log_determinant - float(np.log(priors).sum())


def _quadratic(matrix: Array, vector: Array) -> tuple[float, float]:
    """Return `vector' matrix⁻¹ vector` and the log determinant, without numpy's overhead."""
    from scipy.linalg import lapack

    root, solved, _ = lapack.dposv(matrix, vector)
    return float(vector @ solved), 2 * float(np.log(root.diagonal()).sum())


@dataclass(frozen=True)
class Costs:
    """The prior odds against each kind of fault."""

    jump: float
    drift: float
    season: float

    def of(self, faults: Sequence[Fault], steps: Index) -> float:
        """Return the evidence that a station's faults need. The log's need none."""
        kinds = sum(self.jump if one.is_jump else self.drift for one in faults if not one.logged)
        starts = sorted(one.start for one in faults if one.is_jump)
        edges = [steps[0], *starts, steps[-1] + 1]
        shortness = sum(
            math.log((edges[-1] - edges[0]) / max(stop - start, 1))
            for start, stop in pairwise(edges)
        )
        return kinds + SHORTNESS * shortness + self.season * sum(one.seasonal for one in faults)
