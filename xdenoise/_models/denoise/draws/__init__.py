"""Signals that could have given a record: the posterior around a fit, and draws from it."""
