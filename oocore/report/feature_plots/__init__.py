"""Plots of what `compare_features` returns."""
