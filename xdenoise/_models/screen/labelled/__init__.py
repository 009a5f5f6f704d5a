"""What `screen` saves and shows."""
