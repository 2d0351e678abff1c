"""Loops over genotypes, which stay one byte each."""
