"""Building what the user gets: the array, the diagnostics and the warnings."""
