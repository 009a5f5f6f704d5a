"""The diagnostics of `homogenize`, which are also its saved form."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._labels.inputs.record import Record
from xdenoise._labels.saved import SavedFit
from xdenoise._labels.schema import SPACE, Axis, Field, Schema, Series
from xdenoise._math.types import Array
from xdenoise._models.homogenize.adjusting import Corrections
from xdenoise._models.homogenize.core.faults import SEASONAL_COLUMNS
from xdenoise._models.homogenize.core.fit import Comparison
from xdenoise._models.homogenize.fitting import Correction, NetworkFit

TIME_SCALE = "time_scale"
"""The attribute that says what the faults' and the periods' times count."""


def _by_fault(
    long_name: str,
    take: Callable[[Correction], Any],
    padding: float = np.nan,
    harmonic: bool = False,
) -> Field:
    def table(fit: NetworkFit) -> Array:
        most = max(map(len, fit.corrections.values()), default=0)
        values = np.full((*[SEASONAL_COLUMNS] * harmonic, most, len(fit.means)), padding)
        for cell, corrections in fit.corrections.items():
            for at, correction in enumerate(corrections):
                values[..., at, cell] = take(correction)
        return values

    return Field((*["harmonic"] * harmonic, "fault", SPACE), long_name, table, padding)


def _by_cell(
    long_name: str, take: Callable[[Comparison], Any], padding: float = 0, period: bool = False
) -> Field:
    def table(fit: NetworkFit) -> Array:
        values = np.full((*[len(fit.period_times)] * period, len(fit.means)), padding)
        for cell, comparison in fit.comparisons.items():
            values[..., cell] = take(comparison)
        return values

    return Field((*["period"] * period, SPACE), long_name, table, padding)


_FIELDS = {
    "time_mean": Field((SPACE,), "mean of the input", lambda fit: fit.means, units="data"),
    "is_factor": Field(
        (), "1 if sizes and departures are logarithms of factors", lambda fit: fit.is_amount, 0
    ),
    "neighbours": _by_cell("stations that it was compared with", lambda one: one.n_neighbours),
    "shared_changes": _by_cell(
        "changes that were kept because neighbours felt them too", lambda one: one.n_shared
    ),
    "fault_start": _by_fault("time of a jump, or start of a drift", lambda one: one.start),
    "fault_end": _by_fault("time of a jump, or end of a drift", lambda one: one.end),
    "fault_size": _by_fault("later state less the earlier", lambda one: one.estimate.size),
    "fault_error": _by_fault("standard error of the size", lambda one: one.estimate.standard_error),
    "fault_seasons": _by_fault(
        "annual cycle of the size", lambda one: one.estimate.seasons, 0.0, harmonic=True
    ),
    "fault_logged": _by_fault("1 if it was in breaks", lambda one: one.estimate.fault.logged, 0),
    "period_time": Field(("period",), "middle of the period", lambda fit: fit.period_times),
    "departure": _by_cell(
        "mean departure from the adjusted neighbours", lambda one: one.departures, np.nan, True
    ),
}
SCHEMA = Schema(
    _FIELDS,
    reference="time_mean",
    axes={
        "fault": Axis("jump or drift, from the earliest", least=1),
        "harmonic": Axis("cosine and sine of the year, then of the half-year", least=4),
        "period": Axis("part of the fitted record"),
    },
    series={"adjustment": Series((SPACE,), "what was added to the value", "difference")},
    format=3,
)
_APPLIED = ("fault_start", "fault_end", "fault_size", "fault_seasons")


def corrections(record: Record, saved: xr.Dataset) -> Corrections:
    """Return those of all labels and cells, from a fit whose cells are in the record's order."""
    labels, space = range(record.stack.n_label_axes), record.stack.space_shape
    behind = [axis - len(labels) - len(space) for axis in labels]
    start, end, size, seasons = (
        np.moveaxis(SCHEMA.read(record, saved, name), labels, behind) for name in _APPLIED
    )
    is_factor = SCHEMA.read(record, saved, "is_factor")[..., *[None] * len(space)] == 1
    return Corrections(start, end, size, seasons, np.broadcast_to(is_factor, size.shape[1:]))


def corrections_of_cell(fit: SavedFit) -> Corrections:
    """Return those of a fit in which one cell has been selected."""
    start, end, size, seasons = (fit[name].values for name in _APPLIED)
    return Corrections(start, end, size, seasons, fit["is_factor"].values == 1)
