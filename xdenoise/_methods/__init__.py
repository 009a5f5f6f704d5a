"""The public methods, as functions. The accessor forwards to them."""
