"""A result in a few lines, as text and as HTML. Nothing lazy is read."""

from html import escape
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

_HEADINGS = ("variable", "rank", "variance removed", "what was removed")
_SCALARS = ("signal_rank", "signal_fraction", "whiteness_p_value", "removed_holds_signal")
_MOST_ROWS = 12
_LEVEL = 0.01

# No colour is set, so that the summary follows a light or a dark theme.
_STYLE = """<style>
.xdenoise-result table {border-collapse: collapse; margin: 0.4em 0; table-layout: auto; width: auto}
div.xdenoise-result > table :is(tr, th, td) {background: none; color: inherit; text-align: left}
div.xdenoise-result > table :is(th, td) {padding: 0.2em 1.6em 0.2em 0}
div.xdenoise-result > table th {border-bottom: 1px solid #8888; font-weight: normal; opacity: 0.75}
div.xdenoise-result > details > summary {cursor: pointer; display: list-item; padding: 0.15em 0}
div.xdenoise-result > details > summary > span {opacity: 0.75}
</style>"""


def as_text(denoised: Any, diagnostics: Any) -> str:
    """Return the summary for a terminal."""
    rows = [_HEADINGS, *_rows(diagnostics)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join(
        [
            f"<xdenoise.Result> {method(diagnostics)}",
            *table,
            f".denoised     {_outline(denoised)}",
            f".diagnostics  {_outline(diagnostics)}",
        ]
    )


def as_html(denoised: Any, diagnostics: Any) -> str:
    """Return the summary for a notebook, with the two objects folded beneath it."""
    head = "".join(f"<th>{heading}</th>" for heading in _HEADINGS)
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
        f"<div><b>xdenoise.Result</b> {escape(method(diagnostics))}</div>"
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
            name in fit and fit[name].chunks is None
            for fit in _fits(diagnostics).values()
            for name in (*_SCALARS, "valid_fraction")
        )
    )


def has_fit(diagnostics: Any) -> xr.DataArray:
    """Return which labels were fitted. The others had too little data, and hold only padding."""
    coverage, labels = diagnostics["valid_fraction"], diagnostics["signal_rank"].dims
    return coverage.notnull().any([dim for dim in coverage.dims if dim not in labels])


def method(diagnostics: xr.Dataset | xr.DataTree) -> str:
    """Return the method, with the settings that change what its figures mean."""
    attrs = diagnostics.attrs
    notes = [f"{attrs['estimator']} estimator"] if "estimator" in attrs else []
    if memory := attrs.get("noise_memory"):
        notes.append(f"noise memory of {memory} step{'s' * int(memory != 1)}")
    flags = {"weighted": "weighted", "standardize": "standardized", "fill_gaps": "gaps filled"}
    notes += [note for flag, note in flags.items() if attrs.get(flag)]
    return _printable(attrs["method"] + (f" ({', '.join(notes)})" if notes else ""))


def _fits(diagnostics: xr.Dataset | xr.DataTree) -> dict[str, Any]:
    if isinstance(diagnostics, xr.DataTree) and diagnostics.children:
        return dict(diagnostics.children)
    return {diagnostics.attrs.get("variable", "(unnamed)"): diagnostics}


def _rows(diagnostics: xr.Dataset | xr.DataTree) -> list[tuple[str, ...]]:
    fits = list(_fits(diagnostics).items())
    rows = [_row(name, fit) for name, fit in fits[:_MOST_ROWS]]
    if len(fits) > _MOST_ROWS:
        rows.append((f"and {len(fits) - _MOST_ROWS} more", "", "", ""))
    return rows


def _row(name: str, fit: Any) -> tuple[str, ...]:
    """Describe one variable; with further dimensions, by the range over its labels."""
    rank, fraction, p_value, holds_signal = (fit[key].values.ravel() for key in _SCALARS)
    fitted = has_fit(fit).values.ravel()
    if labels := fit["signal_rank"].dims:
        count = f"{fitted.sum()} fit{'s' * int(fitted.sum() != 1)}"
        skipped = "" if fitted.all() else f", {np.sum(~fitted)} skipped"
        name += f" ({count} along {', '.join(map(str, labels))}{skipped})"
    if not fitted.any():
        return _printable(name), "no fit", "0.0%", "nothing: too little data"
    removed = np.clip(1 - np.nan_to_num(fraction[fitted], nan=1), 0, 1)  # NaN: a constant record
    verdict = _verdict(p_value[fitted], holds_signal[fitted].astype(bool))
    return _printable(name), _span(rank[fitted], ".0f"), _span(removed, ".1%"), verdict


def _verdict(p_value: NDArray[Any], holds_signal: NDArray[np.bool_]) -> str:
    """Word the check. A long record makes the test certain of memory too slight to matter."""
    if np.isnan(p_value).all():
        return "not tested"
    if holds_signal.any():
        verdict, count = "holds signal", holds_signal.sum()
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
    return _printable(f"DataArray ({sizes}) {item.dtype}" + ", lazy" * bool(item.chunks))


def _printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
