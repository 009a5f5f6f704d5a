"""The fitted model of one panel, and the steps that it is applied to."""

from dataclasses import dataclass, field

import numpy as np

from xdenoise._math.types import Array, Mask
from xdenoise._models.repair.prediction.mean import Mean
from xdenoise._models.repair.prediction.neighbours import Neighbours
from xdenoise._models.repair.prediction.scaling import UNLIMITED, Limits, Units
from xdenoise._models.repair.process.posterior import N_KINDS
from xdenoise._models.repair.process.types import Process


@dataclass(frozen=True)
class Calibration:
    """What turns the errors of the process into those that hidden values had."""

    kind_factors: Array = field(default_factory=lambda: np.ones(N_KINDS))
    loudness_powers: Array = field(default_factory=lambda: np.zeros(N_KINDS))
    """How far each kind of gap follows the loudness of the values around it."""
    levels: Array = field(default_factory=lambda: np.zeros(1))
    level_factors: Array = field(default_factory=lambda: np.ones(1))
    """For an estimate at each of the `levels`, in standard deviations from its cell's centre."""
    spike_factor: float = 1.0
    """Where the process is too sure of single values, a spike must lie this much further."""
    draw_shares: Array = field(default_factory=lambda: np.zeros(2))
    """Of the errors' variance: what lasts through an outage, and what a region shares."""


@dataclass(frozen=True)
class Predictor:
    """A model of the cells that vary: `values**power = centre + scale * (mean + anomalies)`."""

    units: Units
    mean: Mean
    process: Process
    least_spike: Array
    """The least height of a spike in each cell, in the model's units."""
    doubt: Array
    """From 0 to 1: how little each cell was seen together with those that fill its gaps."""
    unaided_variance: Array
    """Each cell's variance if the others say nothing of it."""
    calibration: Calibration = field(default_factory=Calibration)
    neighbours: Neighbours | None = None
    first_format: bool = False
    """Such a saved fit applies as it always did: it gives medians, and knows no episodes."""


@dataclass(frozen=True)
class Repairer:
    """All that is needed to repair a panel."""

    varies: Mask
    constants: Array
    """The value of each constant cell, and NaN in the others."""
    constant_errors: Array
    plain: Predictor | None
    """None if no cell varies."""
    guided: Predictor | None = None
    """Of what the covariates leave, if they helped."""
    natural: Limits = UNLIMITED
    """The limits that the fitted values kept to. New values may prove them wrong."""
    bounds: Limits = UNLIMITED


@dataclass(frozen=True)
class Steps:
    """Some consecutive steps of the model, as cells by steps."""

    values: Array
    times: Array
    guide: Array | None = None
    """What the covariates say of `values**power`, about zero."""
