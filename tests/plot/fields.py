import xarray as xr


def grid(da, dims=("lat", "lon"), shape=(3, 4), **coords):
    return xr.DataArray(da.values.reshape(-1, *shape), coords, ("time", *dims))


def fit(array):
    return array.denoise.pca(rank=2).diagnostics
