"""Rank statistics from tables of how many samples of each group have each value of a feature."""
