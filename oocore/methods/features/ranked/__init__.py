"""Rank tests of single features that need no permutations, and keep sparse features sparse."""
