"""A result in a few lines, as text and as HTML. Nothing lazy is read."""

from html import escape
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xdenoise._labels.fits import Diagnostics, describe_method
from xdenoise._labels.messages import printable
from xdenoise._labels.names import own_name
from xdenoise._repair.labels.pipeline import is_repair

_HEADINGS = ("variable", "rank", "variance removed", "what was removed")
_REPAIR_HEADINGS = ("variable", "gaps", "spikes", "error on hidden values")
_REPAIR_SCALARS = ("validation_error", "model_power")
_SCALARS = ("signal_rank", "signal_fraction", "whiteness_p_value", "removed_holds_signal")
_MOST_ROWS = 12
_LEVEL = 0.01
"""Below this whiteness p-value, what was removed is said to have memory."""
_NOTHING = 0.0005
"""A smaller share of the variance is printed as 0.0%."""

# No colour is set, so that the summary follows a light or a dark theme.
_STYLE = """<style>
.xdenoise-result table {border-collapse: collapse; margin: 0.4em 0; table-layout: auto; width: auto}
div.xdenoise-result > table :is(tr, th, td) {background: none; color: inherit; text-align: left}
div.xdenoise-result > table :is(th, td) {padding: 0.2em 1.6em 0.2em 0}
div.xdenoise-result > table th {border-bottom: 1px solid #8888; font-weight: normal; opacity: 0.75}
div.xdenoise-result > details > summary {cursor: pointer; display: list-item; padding: 0.15em 0}
div.xdenoise-result > details > summary > span {opacity: 0.75}
</style>"""


def describe(diagnostics: Any) -> str:
    """Return the method, and a table with a row for each variable."""
    rows = [_headings(diagnostics), *_rows(diagnostics)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([_method(diagnostics), *table])


def as_text(denoised: Any, diagnostics: Any) -> str:
    """Return the summary for a terminal."""
    return (
        f"<xdenoise.Result> {describe(diagnostics)}\n"
        f".denoised     {_outline(denoised)}\n"
        f".diagnostics  {_outline(diagnostics)}"
    )


def as_html(denoised: Any, diagnostics: Any) -> str:
    """Return the summary for a notebook, with the two objects folded beneath it."""
    head = "".join(f"<th>{heading}</th>" for heading in _headings(diagnostics))
    body = "".join(
        f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>"
        for row in _rows(diagnostics)
    )
    folded = "".join(
        f"<details><summary><b>{name}</b> <span>{escape(_outline(item))}</span></summary>"
        f"{_xarray_html(item)}</details>"
        for name, item in (("denoised", denoised), ("diagnostics", diagnostics))
    )
    return (
        f'<div class="xdenoise-result">{_STYLE}'
        f"<div><b>xdenoise.Result</b> {escape(_method(diagnostics))}</div>"
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{folded}</div>"
    )


def _xarray_html(item: Any) -> str:
    """Open on the variables, which xarray would fold away beneath a wall of numbers."""
    with xr.set_options(display_expand_data=False, display_expand_data_vars=True):
        return item._repr_html_()


def can_summarize(denoised: Any, diagnostics: Any) -> bool:
    """Whether the pair is still what a method returns: `_replace` can put anything in it."""
    return (
        isinstance(denoised, xr.DataArray | xr.Dataset)
        and isinstance(diagnostics, xr.Dataset | xr.DataTree)
        and "method" in diagnostics.attrs
        and all(
            own_name(fit.attrs, name) in fit and _read(fit, name).chunks is None
            for fit in _fits(diagnostics).values()
            for name in (*(_REPAIR_SCALARS if is_repair(fit) else _SCALARS), "valid_fraction")
        )
    )


def _read(fit: Any, name: str) -> xr.DataArray:
    return fit[own_name(fit.attrs, name)]


def _method(diagnostics: xr.Dataset | xr.DataTree) -> str:
    return printable(describe_method(diagnostics.attrs))


def _headings(diagnostics: xr.Dataset | xr.DataTree) -> tuple[str, ...]:
    return _REPAIR_HEADINGS if is_repair(diagnostics) else _HEADINGS


def _fits(diagnostics: xr.Dataset | xr.DataTree) -> dict[str, Any]:
    if isinstance(diagnostics, xr.DataTree) and (diagnostics.children or not diagnostics.data_vars):
        return dict(diagnostics.children)
    return {diagnostics.attrs.get("variable", "(unnamed)"): diagnostics}


def _rows(diagnostics: xr.Dataset | xr.DataTree) -> list[tuple[str, ...]]:
    fits = list(_fits(diagnostics).items())
    rows = [(_repair_row if is_repair(fit) else _row)(name, fit) for name, fit in fits[:_MOST_ROWS]]
    if len(fits) > _MOST_ROWS:
        rows.append((f"and {len(fits) - _MOST_ROWS} more", "", "", ""))
    return rows


def _row(name: str, fit: Any) -> tuple[str, ...]:
    """Describe one variable; with further dimensions, by the range over its labels."""
    rank, fraction, p_value, holds_signal = (_read(fit, key).values.ravel() for key in _SCALARS)
    has_fit = Diagnostics.read(fit).has_fit
    name, fitted = _with_labels(name, has_fit), has_fit.values.ravel()
    if not fitted.any():
        return name, "no fit", "0.0%", "nothing: too little data"
    removed = np.clip(1 - np.nan_to_num(fraction[fitted], nan=1), 0, 1)  # NaN: a constant record
    verdict = _verdict(p_value[fitted], holds_signal[fitted].astype(bool), removed)
    return name, _span(rank[fitted], ".0f"), _span(removed, ".1%"), verdict


def _repair_row(name: str, fit: Any) -> tuple[str, ...]:
    """Describe the repairs to one variable. Cells without any data do not count as gaps."""
    coverage, error = _read(fit, "valid_fraction"), _read(fit, "validation_error")
    has_fit = coverage.notnull().any([dim for dim in coverage.dims if dim not in error.dims])
    name = _with_labels(name, has_fit)
    if not has_fit.any():
        return name, "no fit: too little data", "", ""
    share = 1 - float(coverage.where(coverage > 0).mean())
    fills = fit.attrs["method"] == "fill" or fit.attrs["fill_gaps"]
    gaps = f"{100 * share:.3g}% {'filled' if fills else 'left'}" if share else "none"
    spikes = "left in"
    if own_name(fit.attrs, "is_spike") in fit:
        marks = _read(fit, "is_spike")
        spikes = "not yet counted" if marks.chunks else f"{int(marks.sum()):,} replaced"
    elif fit.attrs["method"] == "despike":
        spikes = "not saved"
    errors = error.values[has_fit.values & error.notnull().values]
    units = f" {error.attrs['units']}" if "units" in error.attrs else ""
    tested = f"{_span(errors, '.3g')}{units} (RMS)" if errors.size else "not tested"
    return name, gaps, spikes, printable(tested)


def _with_labels(name: str, has_fit: xr.DataArray) -> str:
    """Add to a variable's name how many of its labels were fitted."""
    if has_fit.dims:
        done = int(has_fit.sum())
        skipped = f", {has_fit.size - done} skipped" if done < has_fit.size else ""
        along = ", ".join(map(str, has_fit.dims))
        name += f" ({done} fit{'s' * (done != 1)} along {along}{skipped})"
    return printable(name)


def _verdict(p_value: NDArray[Any], holds_signal: NDArray[np.bool_], removed: NDArray[Any]) -> str:
    """Word the check. A long record makes the test certain of memory too slight to matter."""
    if np.isnan(p_value).all():
        return "not tested"
    if holds_signal.any():
        verdict, count = "holds signal", holds_signal.sum()
    elif removed.max() < _NOTHING:
        return "next to nothing"
    elif (certain := p_value < _LEVEL).any():
        verdict, count = "has slight memory", certain.sum()
    else:
        verdict, count = "looks like noise", np.sum(p_value >= _LEVEL)
    if len(p_value) == 1:
        test = "p < 0.001" if p_value[0] < 0.001 else f"p = {p_value[0]:.2g}"
        return f"{verdict} ({test})"
    return f"{verdict} in {count} of {len(p_value)} fits"


def _span(values: NDArray[Any], spec: str) -> str:
    low, high = format(values.min(), spec), format(values.max(), spec)
    return low if low == high else f"{low} to {high}"


def _outline(item: xr.DataArray | xr.Dataset | xr.DataTree) -> str:
    if isinstance(item, xr.DataTree):
        return "DataTree with a node for each variable"
    if isinstance(item, xr.Dataset):
        count = len(item.data_vars)
        lazy = sum(bool(variable.chunks) for variable in item.data_vars.values())
        return f"Dataset of {count} variable{'s' * (count != 1)}" + f", {lazy} lazy" * bool(lazy)
    sizes = ", ".join(f"{dim}: {size}" for dim, size in item.sizes.items())
    return printable(f"DataArray ({sizes}) {item.dtype}" + ", lazy" * bool(item.chunks))
