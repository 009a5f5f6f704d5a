"""Data and instruments that several test modules share."""

from contextlib import ExitStack, contextmanager
from functools import cache
from unittest import mock

import dask
import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from hypothesis import strategies as st

import xdenoise
from xdenoise._models.denoise import fit
from xdenoise._runtime import layout, passes

METHODS = {
    "canonical": lambda da, **options: da.denoise.optimal(**options),
    "published": lambda da, **options: da.denoise.optimal(
        estimator="wouters-diks", rank=4, **options
    ),
    "orthogonal": lambda da, **options: da.denoise.orthogonal(rank=4, **options),
    "pca": lambda da, **options: da.denoise.pca(rank=4, **options),
    "smooth": lambda da, **options: da.denoise.smooth(**options),
}
PROJECTIONS = [name for name in METHODS if name != "smooth"]
SHAPES = {"tall": (150, 24), "wide": (96, 120)}


@cache
def _truth(n_time, n_space, seed):
    return xdenoise.simulate(n_time=n_time, n_space=n_space, unstructured_fraction=0.1, rng=seed)


def truth(n_time=150, n_space=24, seed=0):
    return _truth(n_time, n_space, seed).copy(deep=True)


def stations(n_time=150, n_space=24, seed=0):
    """A labelled network, in kelvin."""
    return xr.DataArray(
        280 + 10 * truth(n_time, n_space, seed).observed.values,
        dims=("time", "station"),
        coords={
            "time": pd.date_range("2001-01-01", periods=n_time),
            "station": [f"S{number:03}" for number in range(n_space)],
        },
        name="tas",
        attrs={"units": "K", "long_name": "air temperature"},
    )


def grid(n_time=150, n_space=24, seed=0):
    """The same values on four descending latitudes."""
    flat = stations(n_time, n_space, seed)
    return xr.DataArray(
        flat.values.reshape(n_time, 4, -1),
        dims=("time", "lat", "lon"),
        coords={
            "time": flat.time,
            "lat": ("lat", [70.0, 50.0, 30.0, 10.0], {"units": "degrees_north"}),
            "lon": np.arange(n_space // 4) * 2.5,
        },
        name=flat.name,
        attrs=flat.attrs,
    )


def error(denoised, panel):
    """The squared error over the noise's variance: 1 is no better than the raw data."""
    return float(((denoised - panel.signal) ** 2).mean() / (panel.noise**2).mean())


def lose(da, share, seed=0):
    return da.where(np.random.default_rng(seed).random(da.shape) >= share)


def outages(shape, share, rng):
    """Return a mask of runs of 20 to 100 steps that covers `share` of the values."""
    lost = np.zeros(shape, dtype=bool)
    while lost.mean() < share:
        start = rng.integers(shape[0])
        lost[start : start + rng.integers(20, 101), rng.integers(shape[1])] = True
    return lost


def assert_close(actual, expected, atol=1e-7):
    xr.testing.assert_allclose(actual, expected, rtol=0, atol=atol)


@st.composite
def chunkings(draw, sizes):
    """Uneven chunks along every dimension, with length 1 among them."""
    chunks = {}
    for dim, size in sizes.items():
        cuts = draw(st.sets(st.integers(1, size - 1), max_size=5 if dim == "time" else 2))
        if cuts and draw(st.booleans()):
            cuts |= {min(cuts) + 1, min(cuts) + 2}
        chunks[dim] = tuple(np.diff([0, *sorted(c for c in cuts if c < size), size]).tolist())
    return chunks


@contextmanager
def unmerged_chunks():
    """Keep tiny chunks apart, so that a small test meets every boundary of a large archive."""
    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(layout, "TASK_VALUES", 1))
        stack.enter_context(mock.patch.object(passes, "_HEAVY_STEPS", 1))
        stack.enter_context(dask.config.set(scheduler="synchronous"))
        yield


def forced(solver):
    return mock.patch.object(fit, "choose_solver", return_value=solver.solve)


class Counted:
    """An array on dask that counts how often it is read."""

    def __init__(self, da, chunks):
        self.values_read, self._values = 0, da.values
        self.shape, self.dtype, self.ndim = da.shape, da.dtype, da.ndim
        lengths = da.chunk(chunks).chunks
        meta = np.empty((0,) * da.ndim, da.dtype)
        self.array = da.copy(
            data=dask.array.from_array(self, lengths, name=False, meta=meta, lock=True)
        )

    def __getitem__(self, index):
        self.values_read += self._values[index].size
        return self._values[index]

    @property
    def reads(self):
        return self.values_read / self._values.size


@contextmanager
def counting_computes():
    calls = []

    def scheduler(graph, keys, **options):
        calls.append(keys)
        return dask.get(graph, keys, **options)

    with dask.config.set(scheduler=scheduler):
        yield calls
