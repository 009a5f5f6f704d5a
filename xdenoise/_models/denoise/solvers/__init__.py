"""The ways from a panel to its principal scores, one for each shape."""
