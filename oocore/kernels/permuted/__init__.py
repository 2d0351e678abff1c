"""Sums and maxima under each of a batch of permutations."""
