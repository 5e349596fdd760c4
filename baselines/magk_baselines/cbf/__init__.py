"""Control barrier functions, kept by a quadratic program.

Like `nmpc`, it uses only the project's public names, so it shows how to write your own.
"""

from magk_baselines.cbf.filter import CbfFilter, CbfSettings
from magk_baselines.cbf.policy import CbfQp

__all__ = ["CbfFilter", "CbfQp", "CbfSettings"]
