"""Regress each cell on the covariates. What they say of it is its guide."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.repair.learning.periods import least_squares
from xdenoise._models.repair.learning.units import choose_power
from xdenoise._models.repair.prediction.scaling import Units, transform
from xdenoise._models.repair.process.series import interpolate
from xdenoise._models.repair.process.types import TINY
from xdenoise._runtime.layout import BLOCK_VALUES, even_slices

_BORROWED = 10
"""The network's slopes count as this many of a cell's own values."""


@dataclass(frozen=True)
class Regression:
    """The guide is `Σ slopes * (covariates**powers - centres)`. Arrays are covariates by cells."""

    powers: Array
    centres: Array
    slopes: Array

    def guide(self, covariates: Sequence[Array]) -> Any:
        """Return cells by steps. A covariate that all cells share has one row."""
        return guide_of(covariates, *(each[..., None] for each in astuple(self)))


def guide_of(covariates: Sequence[Any], powers: Array, centres: Array, slopes: Array) -> Any:
    """Return the guide, for arrays that broadcast. It is NaN where a covariate is."""
    parts = zip(covariates, powers, centres, slopes, strict=True)
    return sum(slope * (transform(each, power) - centre) for each, power, centre, slope in parts)


def regress(
    values: Array, units: Units, covariates: Sequence[Array], functions: Array
) -> Regression:
    """Return slopes for what the mean's `functions` leave, shrunk towards the network's."""
    n_cells, n_covariates = len(values), len(covariates)
    # An amount is matched with an amount, such as a gauge with the radar.
    powers = np.array([1.0 if units.power == 1 else choose_power(each) for each in covariates])
    coefficients = least_squares(functions)

    def anomalies(series: Array) -> Array:
        return series - interpolate(series, np.isnan(series)) @ coefficients @ functions

    centres, moments = np.empty((2, n_cells, n_covariates))
    grams, count = np.empty((n_cells, n_covariates, n_covariates)), np.empty(n_cells)
    for cells in even_slices(n_cells, BLOCK_VALUES // (n_covariates * values.shape[1])):
        target = anomalies(units.of(cells).standardize(values[cells]))
        design = np.empty((len(target), n_covariates, target.shape[1]))
        for at, (each, power) in enumerate(zip(covariates, powers, strict=True)):
            own = transform((each if len(each) == 1 else each[cells]).astype(float), power)
            centres[cells, at] = interpolate(own, np.isnan(own)).mean(axis=1)
            design[:, at] = anomalies(own - centres[cells, at, None][: len(own)])
        seen = ~np.isnan(target + design.sum(axis=1))
        design, target = np.where(seen[:, None], design, 0), np.where(seen, target, 0)
        grams[cells], moments[cells] = design @ design.mT, np.vecdot(design, target[:, None])
        count[cells] = seen.sum(axis=1)

    variance = np.diag(grams.sum(axis=0)) / max(count.sum(), 1)
    ridge = np.diag(_BORROWED * np.where(variance > 0, variance, 1))
    network = np.linalg.solve(grams.sum(axis=0) + TINY * ridge, moments.sum(axis=0))
    slopes = np.linalg.solve(grams + ridge, (moments + ridge @ network)[..., None])[..., 0]
    return Regression(np.tile(powers[:, None], n_cells), centres.T, slopes.T * units.scale)
