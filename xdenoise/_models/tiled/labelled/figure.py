"""The figure of `Result.plot`: maps of the rank and of the share removed, and one cell."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from xdenoise._drawing import canvas, cell, maps, selection, text
from xdenoise._drawing.selection import Outcome
from xdenoise._models.denoise.labelled.pictures import overview

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(outcome: Outcome, sel: Mapping[str, Any]) -> "Figure":
    """Draw the label and the cell in `sel`, or typical ones."""
    at = overview.typical_cell(outcome, sel)
    fit, cut = overview.one_map(outcome.fit, at)
    figure = canvas.figure((11, 6.4))
    axes = figure.subplot_mosaic([["rank", "removed"], ["cell", "cell"]], height_ratios=(4, 3))
    maps.draw(axes["rank"], fit["local_rank"], "modes", signed=False)
    axes["rank"].set_title("Rank of the tiles")
    maps.draw(
        axes["removed"], 100 * (1 - fit["local_signal_fraction"]), "% of the variance", signed=False
    )
    axes["removed"].set_title("Share removed")
    cell.draw(axes["cell"], outcome, at, selection.load(outcome, at))
    figure.suptitle(text.plain(overview.title(fit) + text.where(fit.dataset, cut, at, "\n")))
    return figure
