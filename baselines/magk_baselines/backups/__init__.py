"""Two filters that keep a way back to the leader's path: a backup CBF, and a predictive filter.

They use only the project's public names, so they show how to write your own.
"""

from magk_baselines.backups.cbf import BackupCbfFilter
from magk_baselines.backups.predictive import PredictiveFilter

__all__ = ["BackupCbfFilter", "PredictiveFilter"]
