"""Where a map's pixels are, and other people's maps on them."""
