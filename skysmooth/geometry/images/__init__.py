"""Readers of other people's maps, one file a form. `grids.image.read_image` chooses among them."""
