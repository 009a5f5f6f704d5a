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

import xdenoise

MONTH = "2016-03"
PLACES = {"Amazon": {"lat": -4, "lon": 300}, "Southern Greenland": {"lat": 64, "lon": 313}}
LIMIT_MM = 500


def main(source: Path, picture: Path) -> None:
    observed = xr.load_dataset(source)["ewh"]
    result = observed.denoise.smooth()
    print(result)
    before_and_after(observed, result.denoised).savefig(picture)


def before_and_after(observed: xr.DataArray, denoised: xr.DataArray) -> plt.Figure:
    """Draw one month as maps, and two places through all the years."""
    maps = {f"GRACE, {MONTH}": observed, "After da.denoise.smooth()": denoised}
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

    for name, place in PLACES.items():
        before, after = (array.sel(place, method="nearest") for array in (observed, denoised))
        ax = xdenoise.plot.before_after(before, after, ax=axes[name])
        ax.set(title=name, xlabel="", ylabel=label)
    return figure


def _from_greenwich(longitude):
    return np.mod(longitude + 180, 360) - 180


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source", type=Path, help="the NetCDF file")
    parser.add_argument("picture", nargs="?", type=Path, default="grace.png")
    arguments = parser.parse_args()
    main(arguments.source, arguments.picture)
