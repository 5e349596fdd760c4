"""Simulated quadrotors under the aircraft, with no clock and no radio."""
