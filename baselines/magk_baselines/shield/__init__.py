"""Model predictive shielding (Bastani 2021), with a backup that circles.

It uses only the project's public names, so it shows how to compile a filter for the batch.
"""

from magk_baselines.shield.filter import Shield

__all__ = ["Shield"]
