"""The denoisers: reduce a panel to scores, estimate modes, and lift them back to the cells."""
