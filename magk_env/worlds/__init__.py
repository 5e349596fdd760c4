"""Suites of scenarios: the frozen ones, and recipes for more."""
