"""Blocks: sums over chunks, the choice of solver, and applying a fit. No xarray."""
