"""Beam search over motion primitives."""

from magk_baselines.planner.policy import Planner, PlannerSettings

__all__ = ["Planner", "PlannerSettings"]
