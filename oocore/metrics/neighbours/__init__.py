"""Nearest neighbours, found from the same patches of distances that are summed into bins."""
