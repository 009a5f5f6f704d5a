"""What the pipeline, the summary and the command ask of a model.

A model is a frozen dataclass that holds a call's settings. Its instance methods make a fit. Its
class methods use a saved one, and know nothing but what was saved. A model inherits from `Model`
to get the defaults, and must write the abstract methods.
"""

from abc import abstractmethod
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xdenoise._drawing.cell import before_and_after
from xdenoise._drawing.selection import Outcome
from xdenoise._errors import TooLittleDataError
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.saved import SavedFit, describe_method
from xdenoise._labels.schema import Schema
from xdenoise._math.draws import Draws
from xdenoise._runtime.layout import Panel, Stack
from xdenoise._runtime.progress import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Fit = TypeVar("Fit")
"""What a model has learnt of one panel. Only the model and its schema look inside."""
CANNOT_FILL = "This method fills no gaps. Leave fill_gaps out, and call .denoise.fill() afterwards."
"""The message of a `ValueError`."""


@dataclass(frozen=True)
class Applied:
    """New values, laid out as the record's stack is, and lazy if that is."""

    values: Any
    series: Mapping[str, Any] = field(default_factory=dict)
    """Those of the schema, by name."""
    attrs: Mapping[str, Any] = field(default_factory=dict)
    """For the result, which otherwise loses whatever described the old values, as a range does."""


class Model(Protocol[Fit]):
    """One method."""

    works_alone: ClassVar[bool] = False
    """Whether it takes a single station's record, without a space dimension."""

    @property
    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """`method`, and the arguments as strings and numbers. They become the fit's attributes."""

    @classmethod
    @abstractmethod
    def schema(cls, settings: Mapping[Any, Any]) -> Schema:
        """Return what a fit with these settings saves."""

    @property
    def unchanged(self) -> Collection[Hashable]:
        """The names of arrays among the arguments. A Dataset's variables of these names stay."""
        return ()

    def require_room(self, stacks: Sequence[Stack]) -> None:
        """Raise if the fit would pass the memory limit. The stacks have shapes, and no values."""

    @abstractmethod
    def fit(self, records: Sequence[Record], progress: Progress) -> list[Fit | TooLittleDataError]:
        """Return an outcome for each of `panels(records)`, in that order."""

    def findings(self, fit: Fit) -> Iterable[str]:
        """Return what to warn of. Each continues a sentence that starts with the array's name."""
        return ()

    def save(self, record: Record, fits: Sequence[Fit | None]) -> xr.Dataset:
        """Return one record's diagnostics, without the series. A skipped label has no fit."""
        return self.schema(self.settings).build(record, fits, self.settings)

    def finish(
        self, record: Record, saved: xr.Dataset, fits: Sequence[Fit | None], progress: Progress
    ) -> Applied:
        """Apply fresh fits to their own record, by way of `saved` as any saved fit is."""
        return self.apply(record, saved, bool(self.settings.get("fill_gaps")), progress)

    @classmethod
    @abstractmethod
    def apply(
        cls, record: Record, saved: xr.Dataset, fill_gaps: bool, progress: Progress
    ) -> Applied:
        """Apply a fit whose cells are in the record's order, which need not be the fitted one.

        A cell or a label that holds only the fields' padding had no data, and keeps its values.
        The user may pass `fill_gaps` with any fit, so a model may have to say `CANNOT_FILL`.
        """

    @classmethod
    def sample(cls, record: Record, saved: xr.Dataset, draws: Draws) -> Any:
        """Return draws along a new first axis, each laid out as `apply`'s values are."""
        raise ValueError(
            f"{describe_method(saved.attrs)} has no model of its own error, so it cannot be "
            "sampled. See help(xdenoise.sample) for the methods that can."
        )

    @classmethod
    def events(cls, outcome: Outcome) -> pd.DataFrame:
        """Return a row for each fault: the cell's labels, then `start`, `end`, `kind`, `size`."""
        raise ValueError(
            f"{describe_method(outcome.fit.attrs)} does not look for faults, so it has no events. "
            "To find bad values, call .denoise.screen()."
        )

    @classmethod
    def summary(cls, fit: SavedFit) -> dict[str, str]:
        """Return one variable's row of the summary, by heading."""
        has_data = fit[fit.reference].notnull()
        return {"cells with data": f"{int(has_data.sum()):,} of {has_data.size:,}"}

    @classmethod
    def figure(cls, outcome: Outcome, sel: Mapping[str, Any], modes: int) -> "Figure":
        """Draw what `Result.plot` shows."""
        return before_and_after(outcome, sel)


def panels(records: Sequence[Record]) -> Iterator[tuple[Record, Panel]]:
    """Yield each label of each record."""
    for record in records:
        for label in np.ndindex(record.stack.label_shape):
            yield record, Panel(record.stack, label)
