"""Estimators: small dense matrices in, small dense matrices out. No xarray, no dask."""
