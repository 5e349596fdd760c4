"""Simulated Crazyflies that track the Dubins aircraft in closed loop."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pettingzoo.utils.wrappers import BaseParallelWrapper

from magk_env.crazyflie.airframe import clearances, downwash_gaps, refuse_traffic
from magk_env.envs.curriculum import Adjustable
from magk_env.envs.parallel import Infos, Observations, StepResult, TeamEnv, formation_env
from magk_env.envs.seeding import generator
from magk_env.errors import InputError, NotRunningError, needing
from magk_env.geometry.motion import locate, sample_pose
from magk_env.jit import Floats, Records

TICK = 0.01  # s; the simulation diverges at much longer ones
MAX_SPEED, MAX_TURNING = 2.0, 4.0  # m/s and m/s², past which a Crazyflie cannot be the vehicle
# Standard deviations at noise = 1: measured position, measured velocity, and a draught in m/s.
POSITION_NOISE, VELOCITY_NOISE, DRAUGHT, DRAUGHT_SECONDS = 0.002, 0.02, 0.1, 1.0


class Quadrotors(Adjustable, BaseParallelWrapper[str, Floats, Any]):
    """Puts rotorpy's Crazyflie under each aircraft, the leader included.

    Actions, observations and rewards stay those of the Dubins reference, so any policy works, and
    `Gatekeeper` goes inside this wrapper. Infos gain the worst values over the step of:

    - `tracking_error`: metres from the quadrotor to its reference.
    - `true_clearance`: metres from its airframe to the nearest obstacle or wall.
    - `true_separation`: the nearest other quadrotor, as a multiple of the downwash ellipsoid.

    Args:
        noise: Scales the sensor noise and the draught, which `reset` seeds.
    """

    def __init__(self, env: TeamEnv, noise: float = 1.0) -> None:
        self._base = formation_env(env)
        self._base.require_single_steps("Quadrotors")
        self.curriculum = self._base.curriculum
        if not 0 <= noise <= 10:
            raise InputError(f"noise is from 0 to 10, not {noise}")
        super().__init__(env)
        self._noise, self._random = noise, generator()
        self._planned: list[Floats] = []
        self._flown: list[Floats] = []

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        observations, infos = self.env.reset(seed=seed, options=options)
        mission = self._base.mission
        refuse_traffic(mission)
        vehicle = mission.world.vehicle
        if vehicle.speed_max > min(MAX_SPEED, math.sqrt(MAX_TURNING * vehicle.turn_radius)):
            raise InputError(
                f"a Crazyflie cannot fly {vehicle.speed_max:g} m/s in turns of "
                f"{vehicle.turn_radius:g} m: the limits are {MAX_SPEED:g} m/s "
                f"and {MAX_TURNING:g} m/s²"
            )
        if seed is not None:
            self._random = generator(seed, 1)
        self._scenery = mission.scenario.model_copy(update={"keep_clear": 0.0}).scenery()
        # They enter the flight in level flight at the leader's speed.
        states = np.concatenate([mission.leader.states(np.zeros(1)), self._base.episode.states])
        self._drones = [_Drone(state, mission.leader.speed) for state in states]
        self._planned, self._flown = [states[:, :3]], [states[:, :3]]
        return observations, self._add_infos(infos, 1)

    def step(self, actions: Mapping[str, ArrayLike]) -> StepResult:
        if not self._flown:
            raise NotRunningError("the episode has not begun: call reset() before step()")
        refuse_traffic(self._base.mission)  # which may have been announced
        result: StepResult = self.env.step(dict(actions))
        episode = self._base.episode
        dt, flown = episode.mission.dt, episode.flown
        paths = [episode.mission.world.path, *(flown[i : i + 1] for i in range(len(flown)))]
        ticks = math.ceil(dt / TICK - 1e-9)
        for time in (episode.step - 1 + np.arange(ticks) / ticks) * dt:
            for drone, path in zip(self._drones, paths, strict=True):
                drone.track(
                    _reference(path, time),
                    dt / ticks,
                    self._noise * self._random.normal(size=(3, 3)),
                )
            self._planned.append(
                np.array([_reference(path, time + dt / ticks)["x"] for path in paths])
            )
            self._flown.append(np.array([drone.state["x"] for drone in self._drones]))
        self._add_infos(result[4], ticks)
        return result

    def positions(self) -> tuple[Floats, Floats]:
        """Planned and flown so far, each (ticks, aircraft, 3) with the leader first."""
        return np.array(self._planned), np.array(self._flown)

    def measures(self, ticks: int = 0) -> dict[str, Floats]:
        """The three infos as (ticks, aircraft), over the last so many ticks or all of them."""
        planned, flown = np.array(self._planned[-ticks:]), np.array(self._flown[-ticks:])
        return {
            "tracking_error": np.linalg.norm(flown - planned, axis=-1),
            "true_clearance": clearances(self._scenery, flown)[0],
            "true_separation": downwash_gaps(flown).min(axis=-1),
        }

    def _add_infos(self, infos: Infos, ticks: int) -> Infos:
        for name, values in self.measures(ticks).items():
            worst = values.max(axis=0) if name == "tracking_error" else values.min(axis=0)
            for agent, value in zip(self._base.possible_agents, worst[1:].tolist(), strict=True):
                infos[agent][name] = value
        return infos


def _reference(path: Records, time: float) -> dict[str, Any]:
    pose = sample_pose(path, time)
    turn, forward, rise = path[["turn", "forward", "rise"]][locate(path, time)]
    return {
        "x": np.array(pose[:3]),
        "x_dot": np.array([forward * pose.cos, forward * pose.sin, rise]),
        "x_ddot": forward * turn * np.array([-pose.sin, pose.cos, 0.0]),
        "yaw": pose.heading,
        "yaw_dot": turn,
    }


class _Drone:
    def __init__(self, state: Floats, speed: float) -> None:
        with needing("crazyflie"):
            from rotorpy.controllers.quadrotor_control import SE3Control
            from rotorpy.vehicles.crazyflie_params import quad_params
            from rotorpy.vehicles.multirotor import Multirotor
        yaw, hover = state[3], math.sqrt(quad_params["mass"] * 9.81 / 4 / quad_params["k_eta"])
        self.state = {
            "x": state[:3].copy(),
            "v": speed * np.array([math.cos(yaw), math.sin(yaw), 0.0]),
            "q": np.array([0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)]),
            "w": np.zeros(3),
            "wind": np.zeros(3),
            "rotor_speeds": np.full(4, hover),
        }
        self._vehicle = Multirotor(quad_params, self.state)
        self._controller = SE3Control(quad_params)

    def track(self, reference: dict[str, Any], seconds: float, noise: Floats) -> None:
        state, kept = self.state, math.exp(-seconds / DRAUGHT_SECONDS)
        state["wind"] = kept * state["wind"] + DRAUGHT * math.sqrt(1 - kept**2) * noise[0]
        measured = {
            "x": state["x"] + POSITION_NOISE * noise[1],
            "v": state["v"] + VELOCITY_NOISE * noise[2],
        }
        self.state = self._vehicle.step(
            state, self._controller.update(0.0, state | measured, reference), seconds
        )
