"""Carrying a policy or a flight to Crazyflie quadcopters. None of this has flown on hardware."""

from magk_env.crazyflie.live import Crazyflies
from magk_env.crazyflie.simulation.quadrotors import Quadrotors
from magk_env.errors import FlightAbortedError

__all__ = ["Crazyflies", "FlightAbortedError", "Quadrotors"]
