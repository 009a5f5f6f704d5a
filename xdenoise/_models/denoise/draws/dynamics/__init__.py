"""Tell signal from noise in a few series, by how they move in time."""
