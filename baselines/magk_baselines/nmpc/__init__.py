"""Nonlinear model predictive control.

Like `cbf`, it uses only the project's public names, so it shows how to write your own.
"""

from magk_baselines.nmpc.policy import Nmpc, NmpcSettings

__all__ = ["Nmpc", "NmpcSettings"]
