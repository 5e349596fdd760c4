"""Measurements of speed and memory, for docs/measurements/performance.md."""
