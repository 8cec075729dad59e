"""How a map is stored."""
