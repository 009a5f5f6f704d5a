"""The denoisers among labels: their saved form, their warnings, summary and pictures."""
