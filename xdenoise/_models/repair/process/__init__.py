"""The model of a record in space and time. Arrays here are cells by steps."""
