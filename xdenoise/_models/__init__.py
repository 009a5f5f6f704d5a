"""The methods. Each is a model behind one protocol, and the registry finds it by name."""
