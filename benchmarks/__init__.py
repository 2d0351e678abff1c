"""Measurements that take too long for tests. `python -m benchmarks` runs those of speed and memory."""
