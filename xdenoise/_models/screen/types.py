"""What `screen` learns of each cell. The cells are the last axis of every array."""

from dataclasses import dataclass

from xdenoise._math.types import Array, Index

FEWEST_VALUES = 20
"""A cell that changes its value less often than this has no norms to be judged by."""


@dataclass(frozen=True)
class Habits:
    """The values that a cell takes, and how long it holds one."""

    usual_range: Array
    """Its lowest and its highest ordinary value."""
    usual_run: Array
    """The most steps for which it ordinarily holds a value."""
    rests: Array
    """The value at which it rests below that range, within it and above it; NaN for none."""


@dataclass(frozen=True)
class Units:
    """A map from a cell's values to scores, which are about symmetric and of unit spread."""

    centre: Array
    """NaN in a cell without data."""
    scale: Array
    bend: Array
    """With `z = (value - centre) / scale`, the score is `log(1 + bend z) / bend`."""


@dataclass(frozen=True)
class Neighbours:
    """For each cell, the lines that predict its score from those of the most similar cells."""

    cells: Index
    """-1 where there is none."""
    slope: Array
    intercept: Array


@dataclass(frozen=True)
class Scales:
    """How far a cell's score ordinarily strays from its prediction. NaN if that is not known.

    What has two sides is given for below the prediction, and then for above it.
    """

    coupling: Array
    """The share of the prediction's change in a step that the cell follows."""
    jump: Array
    """The standard deviation of the rest of its change."""
    lone_jump: Array
    """That of its whole change, for steps without a prediction."""
    spread: Array
    """That of the residual, on each side."""
    slow_spread: Array
    """That of the residual's running mean, on each side."""
    farthest: Array
    """How far its good values have gone on each side, in units of `spread`."""
    roughness: Array
    """The zigzag of a restless spell, for each length of spell."""


@dataclass(frozen=True)
class Norms:
    """All that tells a cell's good values from its bad ones."""

    units: Units
    habits: Habits
    neighbours: Neighbours
    scales: Scales
