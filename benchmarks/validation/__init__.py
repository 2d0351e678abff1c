"""Reruns the papers' power studies and the study of the default test: `python -m benchmarks.validation`."""
