"""What the pictures of every model are drawn with. Only drawing imports matplotlib."""
