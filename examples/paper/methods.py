"""The four methods that every figure and table compares."""

from typing import Any

import xarray as xr

import xdenoise

METHODS: dict[str, dict[str, Any]] = {
    "published": {"method": "optimal", "estimator": "wouters-diks"},
    "orthogonal": {"method": "orthogonal"},
    "pca": {"method": "pca"},
    "canonical": {"method": "optimal"},
}
"""The paper calls the first three MSE-optimal, orthogonal, and biased orthogonal denoising."""
SHOWN = ("pca", "orthogonal", "published", "canonical")
"""The order of the paper's tables."""


def denoise(observed: xr.DataArray, name: str, **options: Any) -> xdenoise.Result[xr.DataArray]:
    options = METHODS[name] | options
    return getattr(xdenoise, options.pop("method"))(observed, progress=False, **options)
