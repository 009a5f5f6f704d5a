"""Say what a fit lost of the slow signal: in a warning, and in the summary."""

from collections.abc import Iterator

import numpy as np

from xdenoise._labels.messages import span
from xdenoise._labels.saved import SavedFit
from xdenoise._models.denoise.slow.losses import PARTS, Losses

_NAMES = dict(zip(PARTS, ("trend", "seasonal or other cycle", "slow swings"), strict=True))
_CLEAR = 0.01
"""With a higher p-value the area mean's slope may be noise, and the share kept says little."""


def findings(losses: Losses, remedy: str, takes_tile: bool = False) -> Iterator[str]:
    """Yield one warning for all that was lost. `remedy` is what to try, other than `tile`."""
    if not losses.lost:
        return
    names = _NAMES | {"cycle": f"{_NAMES['cycle']} of {losses.period:.3g} steps"}
    sizes, clauses = sorted({loss.size for loss in losses.lost}), []
    for size in sizes:
        parts = [f"{x.share:.0%} of the {names[x.part]}" for x in losses.lost if x.size == size]
        where = f"the means of regions {size} cells across" if size else "the area mean"
        clauses.append(f"{' and '.join(parts)} from {where}")
    if takes_tile and any(sizes):
        # A tile of twice the size holds such a region whole, wherever it lies.
        tile = f"tile={2 * min(filter(None, sizes))}, which fits each neighbourhood alone"
        remedy = f"{remedy}. For the regions, try {tile}" if 0 in sizes else f"Try {tile}"
    yield f"has lost signal: the fit removed {', and '.join(clauses)}. {remedy}."


def verdict(fit: SavedFit) -> str | None:
    """Name the parts that any label lost, each with the largest share."""
    shares = {part: float(fit[f"lost_{part}"].max()) for part in PARTS if f"lost_{part}" in fit}
    lost = [f"{share:.0%} of the {part}" for part, share in shares.items() if share > 0]
    return ", ".join(lost) or None


def trend_kept(fit: SavedFit) -> str:
    """Return the share kept, over the labels whose area mean has a clear trend."""
    if "trend_kept" not in fit or fit["trend_p_value"].isnull().all():
        return "not tested"
    kept = fit["trend_kept"].values[fit["trend_p_value"].values < _CLEAR]
    return span(np.ravel(kept), ".0%") if kept.size else "no clear trend"
