"""From a sample of a panel to a model of it."""
