"""Making maps, in memory or in tiles, and their FITS files."""
