"""Runs rows of weights over targets: in memory, in tiles or on Dask. It knows nothing of maps or their files."""
