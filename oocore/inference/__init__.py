"""Permutations, p-values and their combination. Nothing here knows a particular test."""
