"""The repairs among labels: their saved form, their summary and their picture."""
