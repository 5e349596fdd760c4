"""Carrying a flight to Crazyflie quadcopters. None of this has flown on hardware."""

from magk_env.crazyflie.quadrotors import Quadrotors

__all__ = ["Quadrotors"]
