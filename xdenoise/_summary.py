"""A result in a few lines, as text and as HTML. Nothing lazy is read."""

from html import escape
from typing import Any

import xarray as xr

from xdenoise._labels.messages import printable
from xdenoise._labels.saved import SavedFit, by_variable, describe_method
from xdenoise._models.registry import model_of

_MOST_ROWS = 12

# No colour is set, so that the summary follows a light or a dark theme.
_STYLE = """<style>
.xdenoise-result table {border-collapse: collapse; margin: 0.4em 0; table-layout: auto; width: auto}
div.xdenoise-result > table :is(tr, th, td) {background: none; color: inherit; text-align: left}
div.xdenoise-result > table :is(th, td) {padding: 0.2em 1.6em 0.2em 0}
div.xdenoise-result > table th {border-bottom: 1px solid #8888; font-weight: normal; opacity: 0.75}
div.xdenoise-result > details > summary {cursor: pointer; display: list-item; padding: 0.15em 0}
div.xdenoise-result > details > summary > span {opacity: 0.75}
</style>"""


def describe(diagnostics: Any, *, may_compute: bool = False) -> str:
    """Return the method, and a table with a row for each variable."""
    rows = _table(diagnostics, may_compute=may_compute)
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
    headings, *rows = _table(diagnostics, may_compute=False)
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    body = "".join(
        f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in rows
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
    if not isinstance(denoised, xr.DataArray | xr.Dataset):
        return False
    if not isinstance(diagnostics, xr.Dataset | xr.DataTree) or "method" not in diagnostics.attrs:
        return False
    try:
        for saved in by_variable(diagnostics).values():
            fit, fields = read_fit(saved), model_of(saved.attrs).schema(saved.attrs).fields
            if not all(fit.at_hand(name) for name in fields if name in fit):
                return False
        _table(diagnostics, may_compute=False)
    except ValueError:  # a variable or an attribute that the summary needs is gone
        return False
    return True


def read_fit(saved: xr.Dataset, *, may_compute: bool = False) -> SavedFit:
    """Return one variable's diagnostics as its model reads them."""
    return SavedFit(saved, model_of(saved.attrs).schema(saved.attrs).reference, may_compute)


def _method(diagnostics: xr.Dataset | xr.DataTree) -> str:
    return printable(describe_method(diagnostics.attrs))


def _table(diagnostics: xr.Dataset | xr.DataTree, *, may_compute: bool) -> list[list[str]]:
    """Return the headings, and a row for each variable."""
    fits, rows = list(by_variable(diagnostics).items()), []
    for name, saved in fits[:_MOST_ROWS]:
        fit = read_fit(saved, may_compute=may_compute)
        row = model_of(saved.attrs).summary(fit)
        rows.append({"variable": _with_labels(name, fit.has_fit)} | row)
    if len(fits) > _MOST_ROWS:
        rows.append({"variable": f"and {len(fits) - _MOST_ROWS} more"})
    headings = list(dict.fromkeys(["variable", *(heading for row in rows for heading in row)]))
    return [headings, *([printable(row.get(heading, "")) for heading in headings] for row in rows)]


def _with_labels(name: str, has_fit: xr.DataArray) -> str:
    """Add to a variable's name how many of its labels were fitted."""
    if has_fit.dims:
        done = int(has_fit.sum())
        skipped = f", {has_fit.size - done} skipped" if done < has_fit.size else ""
        along = ", ".join(map(str, has_fit.dims))
        name += f" ({done} fit{'s' * (done != 1)} along {along}{skipped})"
    return name


def _outline(item: xr.DataArray | xr.Dataset | xr.DataTree) -> str:
    if isinstance(item, xr.DataTree):
        return "DataTree with a node for each variable"
    if isinstance(item, xr.Dataset):
        count = len(item.data_vars)
        lazy = sum(bool(variable.chunks) for variable in item.data_vars.values())
        return f"Dataset of {count} variable{'s' * (count != 1)}" + f", {lazy} lazy" * bool(lazy)
    sizes = ", ".join(f"{dim}: {size}" for dim, size in item.sizes.items())
    return printable(f"DataArray ({sizes}) {item.dtype}" + ", lazy" * bool(item.chunks))
