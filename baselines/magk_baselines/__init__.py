"""Policies to compare against. docs/baselines.md describes each."""
