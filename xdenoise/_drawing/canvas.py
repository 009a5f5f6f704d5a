"""The way in to matplotlib, which is optional, and the colours."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Blue against grey, and blue against red, stay apart under every common colour blindness.
SIGNAL = "#0072b2"
REST = "#a0a0a0"
DIVERGING = "RdBu_r"
SEQUENTIAL = "Blues"
MASK = "#b8b8b8"


def pyplot() -> Any:
    """Return `matplotlib.pyplot`, or say how to get it."""
    try:
        import matplotlib.pyplot as plt
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            "Plots need matplotlib, which is optional. Install it with: pip install matplotlib",
            name=error.name,
        ) from error
    return plt


def figure(size: tuple[float, float]) -> "Figure":
    """Return a new figure, which a notebook shows once."""
    plt = pyplot()
    from xdenoise._drawing.figure import Overview

    return plt.figure(figsize=size, layout="constrained", FigureClass=Overview)


def axes(ax: "Axes | None") -> "Axes":
    """Return the user's axes, or those of a new figure."""
    return pyplot().subplots(figsize=(7, 3.6), layout="constrained")[1] if ax is None else ax


def whole_numbers(axis: Any) -> None:
    """Put ticks on whole numbers only."""
    locator = pyplot().MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    axis.set_major_locator(locator)
