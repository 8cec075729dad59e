"""Figures of maps, kernels and comparisons."""
