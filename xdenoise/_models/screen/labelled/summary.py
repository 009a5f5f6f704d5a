"""The row of the summary for `screen`."""

import numpy as np
import xarray as xr

from xdenoise._drawing import selection, text
from xdenoise._labels import flags
from xdenoise._labels.cf.references import identifier
from xdenoise._labels.saved import SavedFit

_HEADINGS = ("bad values", "kinds", "worst stations")
_NAMED = 3
"""The stations that fit on a line."""


def row(fit: SavedFit) -> dict[str, str]:
    """Count the bad values of one variable, by kind and by cell."""
    if not fit.has_fit.any():
        return {_HEADINGS[0]: "no fit: too little data"}
    if not fit.at_hand("flag"):
        return {_HEADINGS[0]: "not yet counted" if "flag" in fit else "not saved"}
    flag = fit["flag"]
    steps = [dim for dim in flag.dims if dim == fit.dim]
    tallies = {word: (flag == code).sum(steps) for code, word in enumerate(flags.MEANINGS)}
    counts = xr.Dataset(tallies).compute()
    faults = [word for code, word in enumerate(flags.MEANINGS) if flags.is_fault(code)]
    bad = counts[faults].to_dataarray("xdenoise_kind").sum("xdenoise_kind")
    if not (n_bad := int(bad.sum())):
        return {_HEADINGS[0]: "none"}
    given = bad + counts["good"] + counts["estimated"]
    totals = {word.replace("_", " "): int(counts[word].sum()) for word in faults}
    cells = (
        f"{n_bad:,} ({100 * n_bad / int(given.sum()):.3g}%)",
        ", ".join(f"{count:,} {word}" for word, count in totals.items() if count),
        _worst(bad / np.maximum(given, 1)),
    )
    return {heading: cell for heading, cell in zip(_HEADINGS, cells, strict=True) if cell}


def _worst(shares: xr.DataArray) -> str:
    """Name the cells with the largest shares of bad values."""
    if not shares.ndim:
        return ""
    labels = [shares[identifier(shares, dim) or dim].values for dim in shares.dims]
    named = []
    for flat in np.argsort(-shares.values, axis=None, kind="stable")[:_NAMED]:
        at = selection.unravel(shares, int(flat))
        name = "/".join(text.spelled(own[i]) for own, i in zip(labels, at.values(), strict=True))
        if share := float(shares[at]):
            named.append(f"{name} ({100 * share:.2g}%)")
    return ", ".join(named)
