"""Fill gaps and replace spikes, in the same three layers as the rest of the package."""
