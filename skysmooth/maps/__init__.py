"""What a map is, and how one is asked for."""
