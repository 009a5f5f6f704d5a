"""What is slow: the modes that keep it, and the check that it was not lost."""
