"""A fit applied to data, in memory and lazily."""
