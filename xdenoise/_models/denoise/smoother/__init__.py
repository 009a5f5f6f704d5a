"""All that serves `smooth` alone."""
