"""Control barrier functions, kept by a quadratic program."""

from magk_baselines.cbf.policy import CbfFilter, CbfQp, CbfSettings, CbfWrapper

__all__ = ["CbfFilter", "CbfQp", "CbfSettings", "CbfWrapper"]
