"""Draw values over space: a map for a grid, points for stations with a place, and else bars."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xdenoise._drawing import canvas, text
from xdenoise._labels.cf.positions import degrees, geographic

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Array = NDArray[np.float64]
_MAX_NAMED_BARS = 20
"""More names would overlap."""
_MAX_BARS = 100
"""More are drawn as one outline, since thousands of rectangles take seconds."""


def draw(ax: "Axes", field: xr.DataArray, label: str, *, signed: bool = True) -> None:
    """Draw a field of one or two dimensions, with colours centred on zero if it is `signed`."""
    lat, lon = geographic(field, "N"), geographic(field, "E")
    limit = float(np.nanmax(np.abs(field.values), initial=0)) or 1.0
    colours = canvas.pyplot().get_cmap(canvas.DIVERGING if signed else canvas.SEQUENTIAL)
    style = {"cmap": colours.with_extremes(bad=canvas.MASK), "vmin": -limit * signed, "vmax": limit}
    if lat is not None and lon is not None and (places := _places(field, lon, lat)):
        artist = _located(ax, field.values, places, style)
        ax.set(xlabel=text.axis_label(lon, "longitude"), ylabel=text.axis_label(lat, "latitude"))
    elif field.ndim == 2:
        artist = _rectangular(ax, field, lon, lat, style)
    else:
        _bars(ax, field, label)
        return
    if isinstance(ax.xaxis.get_major_locator(), canvas.pyplot().MaxNLocator):
        ax.locator_params(axis="x", nbins=5)  # longitudes are long labels on a narrow panel
    ax.figure.colorbar(artist, ax=ax, label=label)


def _places(field: xr.DataArray, *coords: xr.DataArray) -> list[_Array] | None:
    """Return each cell's own position, unless a map would leave out most of those with data."""
    if any(set(coord.dims) != set(field.dims) for coord in coords):
        return None
    places = [degrees(coord.transpose(*field.dims)) for coord in coords]
    placed, has_data = np.isfinite(sum(places)), np.isfinite(field.values)
    return places if 2 * np.sum(placed & has_data) > has_data.sum() else None


def _located(ax: "Axes", values: _Array, places: list[_Array], style: dict[str, Any]) -> Any:
    """Draw cells that each have their own longitude and latitude."""
    x, y = places
    placed = np.isfinite(x + y)
    if values.ndim == 2 and placed.all():
        joined = np.unwrap(np.unwrap(x, period=360, axis=0), period=360, axis=1)
        # A mesh that goes round a pole would smear across the map.
        if all(np.abs(np.diff(joined, axis=axis)).max() < 90 for axis in (0, 1)):
            return ax.pcolormesh(_corners(joined), _corners(y), values, **style)
    if left_out := np.sum(~placed & np.isfinite(values)):
        note = f"{left_out} without a position"
        ax.text(0.02, 0.01, note, fontsize="x-small", va="bottom", transform=ax.transAxes)
    x, y, values = _compact(x[placed]), y[placed], values[placed]
    size, empty = float(np.clip(6000 / values.size, 2, 70)), np.isnan(values)
    ax.scatter(x[empty], y[empty], s=size / 3, color=canvas.MASK, marker="x", linewidths=0.6)
    ax.margins(0.08)
    # An outline keeps a value near zero, which is nearly white, from vanishing.
    outline: Any = {"edgecolors": canvas.REST, "linewidths": 0.4 if values.size <= 1000 else 0}
    return ax.scatter(x[~empty], y[~empty], s=size, c=values[~empty], **outline, **style)


def _compact(lon: _Array) -> _Array:
    """Keep a network together that straddles the date line or the meridian."""
    return min((lon, lon % 360, (lon + 180) % 360 - 180), key=lambda one: np.ptp(one).round())


def _corners(centres: _Array) -> _Array:
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:, 1:] + padded[1:, :-1] + padded[:-1, 1:] + padded[:-1, :-1]) / 4


def _rectangular(ax: "Axes", field: xr.DataArray, lon: Any, lat: Any, style: dict[str, Any]) -> Any:
    """Draw a grid with a coordinate along each side, north up whatever its order."""
    down, across = field.dims
    if (lon is not None and lon.dims == (down,)) or (lat is not None and lat.dims == (across,)):
        down, across = across, down
    sides = []
    for dim, axis in ((across, ax.xaxis), (down, ax.yaxis)):
        along = [coord for coord in (lon, lat) if coord is not None and coord.dims == (dim,)]
        coord = next((coord for coord in along if np.isfinite(degrees(coord)).all()), field[dim])
        if coord.dtype.kind in "fiu" and np.isfinite(coord.values).all():
            at = coord.to_numpy().astype(float)
            sides.append(_across_the_seam(at) if coord is lon else at)
            axis.set_label_text(text.axis_label(coord))
        else:
            sides.append(np.arange(coord.size, dtype=float))
            _name_positions(axis, coord)
    x, y = sides
    values = field.transpose(down, across).values[np.ix_(y.argsort(), x.argsort())]
    return ax.pcolormesh(np.sort(x), np.sort(y), values, shading="nearest", **style)


def _across_the_seam(lon: _Array) -> _Array:
    """Turn 350, 355, 0, 5 into −10, −5, 0, 5."""
    joined = np.unwrap(lon, period=360)
    return joined - 360 if joined.max() > 360 and joined.min() > 180 else joined


def _bars(ax: "Axes", field: xr.DataArray, label: str) -> None:
    if field.size <= _MAX_BARS:
        ax.bar(np.arange(field.size), field.values, color=canvas.SIGNAL)
    else:
        ax.stairs(field.values, np.arange(field.size + 1) - 0.5, fill=True, color=canvas.SIGNAL)
    ax.axhline(0, color=canvas.REST, linewidth=0.8)
    ax.margins(x=0.01)
    ax.set_ylabel(label)
    _name_positions(ax.xaxis, field[field.dims[0]])


def _name_positions(axis: Any, coord: xr.DataArray) -> None:
    """Write the coordinate's labels at positions 0, 1, ...: all of them, or a few of many."""
    stride = 1 if coord.size <= _MAX_NAMED_BARS else 10 * (coord.size // 80 + 1)
    labels = [text.value(label) for label in coord.values[::stride]]
    crowded = axis.axis_name == "x" and sum(len(label) + 1 for label in labels) > 36
    style = {"rotation": 45, "ha": "right", "rotation_mode": "anchor", "fontsize": "small"}
    axis.set_ticks(np.arange(0, coord.size, stride), labels, **(style if crowded else {}))
    axis.set_label_text(text.plain(coord.name))
