import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.screen_cases import red


def labelled(values, name="t"):
    time = pd.date_range("2021-10-01", periods=len(values), freq="h")
    stations = [f"S{number}" for number in range(values.shape[1])]
    return xr.DataArray(values, {"time": time, "station": stations}, name=name)


def air(n_time=2000, n_cells=8, seed=0):
    """Hourly temperatures with a spread of 5 K, of which 0.7 K is each station's own."""
    rng, shape = np.random.default_rng(seed), (n_time, n_cells)
    day = 5 * np.sin(2 * np.pi * np.arange(n_time)[:, None] / 24) * rng.uniform(0.8, 1.2, n_cells)
    own = 0.7 * red(rng, shape, 0.95) + 0.1 * rng.standard_normal(shape)
    return labelled(12 + day + 4 * red(rng, (n_time, 1), 0.99) + own).assign_attrs(units="degC")


def words(flag):
    """Read a flag as any CF tool would."""
    meanings = dict(zip(flag.flag_values, flag.flag_meanings.split(), strict=True))
    return np.vectorize(meanings.get)(flag.values)


def removed(da, **options):
    return (da.denoise.screen(**options).denoised.isnull() & da.notnull()).values
