"""Finding the sources near a position."""
