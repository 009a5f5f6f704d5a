"""The homogenization among labels: dates, the log, the saved form, the events and the picture."""
