"""From a fitted model and some steps to estimates, their errors and draws."""
