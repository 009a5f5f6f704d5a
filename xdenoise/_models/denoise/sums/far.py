"""The sums behind `FarMoments`: products of the scores at lags beyond the noise's memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.denoise.sums import lagged
from xdenoise._models.denoise.sums.lagged import LaggedSums, lagged_sums
from xdenoise._models.denoise.types import FarMoments, Plan


@dataclass(frozen=True)
class FarSums:
    """The sums over a run of steps."""

    products: LaggedSums
    pairs: LaggedSums
    total: Array
    n_time: int

    @classmethod
    def of(cls, scores: Array, present: Any, plan: Plan) -> "FarSums":
        """Sum one block of scores."""
        return cls(
            lagged_sums(scores, plan.far_lags, plan.n_crossed),
            lagged_sums(present[:, None].astype(float), plan.far_lags),
            scores.sum(axis=0, dtype=float),
            len(scores),
        )

    def merge(self, late: "FarSums") -> "FarSums":
        """Add the run that follows."""
        return FarSums(
            lagged.merge(self.products, late.products),
            lagged.merge(self.pairs, late.pairs),
            self.total + late.total,
            self.n_time + late.n_time,
        )

    def moments(self, rotation: Array, plan: Plan) -> FarMoments:
        """Return the moments of the scores `z @ rotation`."""
        products = rotation.T @ self.products.matrices() @ rotation / self.n_time
        return FarMoments(
            plan.noise_memory,
            self.n_time,
            dict(zip(plan.far_lags, products, strict=True)),
            dict(zip(plan.far_lags, np.ravel(self.pairs.sums), strict=True)),
            self.total @ rotation,
            self.products.head @ rotation,
            self.products.tail @ rotation,
        )
