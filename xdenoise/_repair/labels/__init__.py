"""From labelled input to labelled result, and the saved form of a model."""
