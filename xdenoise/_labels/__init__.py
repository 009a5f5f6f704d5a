"""Labels: checks of the input, and the building of labelled results."""
