"""Policies and filters to compare against. docs/reference/baselines.md describes each."""

from magk_baselines.backups import BackupCbfFilter, PredictiveFilter
from magk_baselines.cbf import CbfFilter, CbfQp
from magk_baselines.nmpc import Nmpc
from magk_baselines.planner import Planner
from magk_baselines.ppo.policy import Mappo, Ppo
from magk_baselines.shield import Shield
from magk_baselines.simple import Random, SingleFile, Tracker

__all__ = [
    "BackupCbfFilter",
    "CbfFilter",
    "CbfQp",
    "Mappo",
    "Nmpc",
    "Planner",
    "Ppo",
    "PredictiveFilter",
    "Random",
    "Shield",
    "SingleFile",
    "Tracker",
]
