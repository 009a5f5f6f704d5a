"""Remove the stripes from monthly maps of the GRACE gravity satellites, and draw the result.

    python examples/grace.py grace_csr.nc [picture.png]

The file holds `ewh(time, lat, lon)`: the equivalent water height in mm, from the unfiltered
coefficients of degrees 2 to 60 of the Center for Space Research (CSR) in Austin. The stripes run
from pole to pole and change every month, so they are shared in space and have no memory in time.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xdenoise  # noqa: F401 (it adds .denoise)

MONTH = "2016-03"
PLACES = {"Texas": {"lat": 31, "lon": 262}, "Eastern Brazil": {"lat": -14, "lon": 316}}
"""A fit of the whole map misses the drought in the first, and the end of that in the second."""
TILE = 10
LIMIT_MM = 500


def main(source: Path, picture: Path) -> None:
    observed = xr.load_dataset(source)["ewh"]
    result = observed.denoise.smooth(tile=TILE)
    whole_map = observed.denoise.smooth().denoised  # it warns of the regional signal that it loses
    print(result)
    before_and_after(observed, result.denoised, whole_map).savefig(picture)


def before_and_after(
    observed: xr.DataArray, denoised: xr.DataArray, whole_map: xr.DataArray
) -> plt.Figure:
    """Draw one month as maps, and two places through all the years."""
    maps = {f"GRACE, {MONTH}": observed, f"After da.denoise.smooth(tile={TILE})": denoised}
    figure, axes = plt.subplot_mosaic(
        [list(maps), list(PLACES)], figsize=(10, 5), height_ratios=(4, 3), layout="constrained"
    )
    for title, field in maps.items():
        ax, month = axes[title], field.sel(time=MONTH).squeeze("time")
        month = month.assign_coords(lon=_from_greenwich(month.lon)).sortby("lon")
        mesh = month.plot(ax=ax, vmin=-LIMIT_MM, vmax=LIMIT_MM, cmap="RdBu", add_colorbar=False)
        for place in PLACES.values():
            ax.plot(
                _from_greenwich(place["lon"]), place["lat"], "o", color="black", fillstyle="none"
            )
        ax.set(title=title, xlabel="", ylabel="", xticks=[], yticks=[])
    label = "water height [mm]"
    figure.colorbar(mesh, ax=[axes[title] for title in maps], label=label, extend="both", pad=0.02)

    lines = {
        "observed": (observed, {"color": "#c4c4c4", "linewidth": 0.7}),
        "without tiles": (whole_map, {"color": "#e69f00", "linewidth": 1}),
        f"tile={TILE}": (denoised, {"color": "#0072b2", "linewidth": 1.5}),
    }
    for name, place in PLACES.items():
        ax = axes[name]
        for called, (array, style) in lines.items():
            series = array.sel(place, method="nearest").dropna("time")
            ax.plot(series.time, series, label=called, **style)
        ax.set(title=name, ylabel=label, ylim=(-350, 350))
        ax.legend(loc="upper left", ncols=3, framealpha=1, fontsize="small")
    return figure


def _from_greenwich(longitude):
    return np.mod(longitude + 180, 360) - 180


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source", type=Path, help="the NetCDF file")
    parser.add_argument("picture", nargs="?", type=Path, default="grace.png")
    arguments = parser.parse_args()
    main(arguments.source, arguments.picture)
