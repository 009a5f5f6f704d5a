"""Warnings about a fit: what looks wrong, where, and what to try."""

import inspect
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from xdenoise._blocks.fit import Fit
from xdenoise._errors import DenoiseWarning, TooLittleDataError
from xdenoise._labels.record import Record, listing

_PACKAGE = Path(__file__).parents[1]


def warn(message: str) -> None:
    """Issue a `DenoiseWarning` that points at the user's line."""
    frame, level = inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DenoiseWarning, stacklevel=level)


def advise(record: Record, outcomes: Sequence[Fit | TooLittleDataError], method: str) -> None:
    """Warn once for each finding, and name the labels that it concerns."""
    findings = defaultdict(list)
    for label, outcome in zip(np.ndindex(record.stack.label_shape), outcomes, strict=True):
        for finding in _findings(outcome, method):
            findings[finding].append(record.describe(label))
    for finding, labels in findings.items():
        where = f" at {listing(labels, '; ')}" if record.labels else ""
        name = record.stack.name
        warn(f"{name[0].upper()}{name[1:]}{where} {finding}")


def _findings(fit: Fit | TooLittleDataError, method: str) -> Iterator[str]:
    if isinstance(fit, TooLittleDataError):
        yield f"has too little data to fit, and comes back unchanged. {fit}"
        return
    if fit.fill_value is not None:
        shown = f"{fit.fill_value:.6g}"
        yield (
            f"holds {shown}, which looks like an unmasked fill value and would wreck the fit. Mask "
            f"it first, with da.where(~np.isclose(da, {shown})), or set the file's _FillValue."
        )
    rank = len(fit.basis)
    if not fit.n_cells:
        yield "is constant in time, so it has rank 0 and comes back as its mean."
    elif not rank:
        yield (
            "has rank 0: the fit keeps nothing but the mean over time, and takes all the rest for "
            "white noise. If you expect a signal, give a longer record or set rank."
        )
    elif method != "smooth" and _removes_little(fit):
        yield (
            f"has rank {rank} with {fit.n_cells} cells, so little is removed: "
            f"{max(1 - fit.signal_fraction, 0):.1%} of the variance. Try smooth(), which also uses "
            "the neighbouring steps, or a lower rank."
        )
    if fit.estimate.checks.holds_signal:
        remedy = {
            "smooth": "Try optimal(), or a longer record",
            "optimal": "Try a higher rank, more lags, or smooth()",
        }.get(method, "Try optimal(), a higher rank, or smooth()")
        yield (
            "has lost signal: what was removed is not white (see removed_autocorrelation in the "
            f"diagnostics). {remedy}. If the data were smoothed or interpolated before, they have "
            "no white noise left to find: denoise the raw data."
        )


def _removes_little(fit: Fit) -> bool:
    nearly_full = len(fit.basis) >= 0.75 * fit.n_cells and fit.signal_fraction > 0.75
    return nearly_full or fit.signal_fraction > 1 - 1e-9
