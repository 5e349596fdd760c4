"""Nonlinear model predictive control."""

from magk_baselines.nmpc.policy import Nmpc, NmpcSettings

__all__ = ["Nmpc", "NmpcSettings"]
