"""Section 4: Tables 2 and 3, on real panels."""

import pandas as pd
import xarray as xr

import xdenoise
from examples.paper.methods import METHODS, SHOWN, denoise

RANK, ORDER = 4, 2
PRINTED_SHARES = {"stocks": (45.82, 39.96, 10.22, None), "macro": (78.07, 73.72, 46.29, None)}
PRINTED_ERRORS = (22.90, 22.36, 23.47, None, None)
PRINTED_STANDARD_ERRORS = (11.29, 10.83, 10.87, None, None)


def signal_shares(panels: list[xr.DataArray]) -> pd.DataFrame:
    """Return Table 2: the percentage of the variance that each method takes for signal."""
    columns = {}
    for panel in panels:
        fits = (denoise(panel, method, rank=RANK).diagnostics for method in SHOWN)
        columns[panel.name] = [100 * float(fit.signal_fraction) for fit in fits]
        columns[f"{panel.name}, paper"] = PRINTED_SHARES[str(panel.name)]
    return pd.DataFrame(columns, SHOWN, dtype=float)


def yearly_errors(macro: xr.DataArray, methods: tuple[str, ...] = SHOWN) -> pd.DataFrame:
    """Return the mean of `‖y − ŷ‖²` in each complete year, when that year is left out."""
    years = macro.time.dt.year
    months = years.to_series().value_counts()
    macro = macro.isel(time=years.isin(months.index[months == 12]))
    errors = {}
    for method in methods:
        scores = xdenoise.cross_validate(
            macro, groups="time.year", order=ORDER, rank=RANK, **METHODS[method]
        )
        errors[method] = scores.mse.to_series()
    errors["mean"] = scores.baseline_mse.to_series()
    return pd.DataFrame(errors) * macro.sizes["series"]  # the paper sums over the series


def average_errors(yearly: pd.DataFrame) -> pd.DataFrame:
    """Return Table 3, with a last row for a forecast of the mean, and a column without 2020."""
    columns = {"error": yearly.mean(), "paper": PRINTED_ERRORS, "standard error": yearly.sem()}
    columns["standard error, paper"] = PRINTED_STANDARD_ERRORS
    columns["without 2020"] = yearly.drop(2020, errors="ignore").mean()
    return pd.DataFrame(columns, dtype=float)
