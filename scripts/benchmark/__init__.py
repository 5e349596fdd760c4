"""Measurements of speed and memory, for docs/performance.md."""
