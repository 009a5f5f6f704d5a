"""Forecasts and their cross-validation, on top of the public results."""
