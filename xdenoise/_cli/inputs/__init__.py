"""From patterns to one lazy Dataset, with every join checked."""
