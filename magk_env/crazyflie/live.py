"""The wrapper that moves a policy from simulation to the lab."""

import atexit
import math
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pettingzoo.utils.wrappers import BaseParallelWrapper

from magk_env.crazyflie.settings import LabSettings
from magk_env.crazyflie.site import live_site
from magk_env.envs.parallel import Infos, Observations, StepResult, TeamEnv, formation_env
from magk_env.errors import FlightAbortedError, InputError, NotRunningError, needing
from magk_env.files.storage import PathLike
from magk_env.filters.protocol import Trajectory
from magk_env.flight import in_words
from magk_env.jit import Floats

if TYPE_CHECKING:
    from magk_env.crazyflie.lab import Lab

_POLL = 0.005  # s


class Crazyflies(BaseParallelWrapper[str, Floats, Any]):
    """Flies a real Crazyflie along each aircraft, the leader included, in real time.

    THIS HAS NOT FLOWN ON HARDWARE. Actions, observations and rewards stay those of the Dubins
    reference, as with `Quadrotors`, and `Gatekeeper` goes inside this wrapper. `reset` takes off,
    each `step` waits for its time, and the last one lands. So do `close` and leaving a `with`.

    If the policy is late or raises, the team flies gatekeeper's commitments, and the next `step`
    goes on from there. With no gatekeeper it stops and lands, as it does before any violation.
    So it does if a drone leaves the bounds that the scenario declares as `tracking`.

    Infos gain `measured_state` (x, y, z and yaw, with the floor at 0), `tracking_error` in metres,
    and `late_steps`, the number that have just been flown without the policy.

    Args:
        team: A crazyflies.yaml. Loopback needs none.
        backend: "loopback", to emulators, or "radio".
        confirm: Is asked before arming. By default the terminal is, over a radio.
        say: Is told of each stage.
        fixed_yaw: Keep yaw at 0.
        options: `mocap`, `airframe`, `mass`, `max_error`, `timeout` and `fault`, as in `magk fly`.

    Raises:
        FlightAbortedError: From `reset` or `step`, once every drone in reach has landed.
    """

    def __init__(
        self,
        env: TeamEnv,
        team: PathLike | None = None,
        *,
        backend: str = "loopback",
        confirm: Callable[[str], bool] | None = None,
        say: Callable[[str], object] = print,
        fixed_yaw: bool = False,
        **options: Any,
    ) -> None:
        self._base = formation_env(env)
        self._base.require_single_steps("Crazyflies")
        if unknown := options.keys() - LabSettings.model_fields.keys():
            raise InputError(f"Crazyflies has no argument {min(unknown)!r}")
        super().__init__(env)
        self._settings = LabSettings.from_options({"team": team, "backend": backend, **options})
        self._confirm, self._say, self._fixed_yaw = confirm, say, fixed_yaw
        self._committed = False  # whether its filter holds commitments
        self._stack = ExitStack()
        self._flight: threading.Thread | None = None
        self._failure: BaseException | None = None

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        with needing("crazyflie"):
            from magk_env.crazyflie.lab import ask, opened
            from magk_env.crazyflie.radio.interrupts import signals_noted
            from magk_env.crazyflie.radio.trajectory import LiveTrajectory
        self._end("the environment was reset")
        self._warm_up(seed, options)
        observations, infos = self.env.reset(seed=seed, options=options)
        mission, settings = self._base.mission, self._settings
        states = self._base.episode.states
        site, shift = live_site(mission, states, self._committed)
        self._trajectory = LiveTrajectory(
            mission, states, self._commitments(), shift, self._fixed_yaw
        )
        self._trajectory.check_room(site)
        starts = self._trajectory(np.zeros(1))[0]
        with ExitStack() as stack:
            self.lab: Lab = stack.enter_context(opened(site, starts, settings, self._say, True))
            willing = ask if settings.backend == "radio" else lambda question: True
            self.lab.pilot.prepare(self._confirm or willing)
            # No daemon, so that a program which ends in mid-flight still lands its team.
            self._flight = flight = threading.Thread(target=self._fly, name="magk-pilot")
            interrupt = self.lab.pilot.interrupt
            stack.enter_context(signals_noted(lambda: flight.is_alive() and interrupt()))
            stack.callback(atexit.unregister, atexit.register(self.close))
            self._stack = stack.pop_all()
            flight.start()
        self._wait(self._trajectory.hovering.is_set)
        return observations, self._add_infos(infos, 0)

    def step(self, actions: Mapping[str, ArrayLike]) -> StepResult:
        if self._flight is None:
            raise NotRunningError("the drones are not in the air: call reset() before step()")
        self._wait(lambda: True)
        episode, late = self._base.episode, 0
        while self._committed and self._trajectory.is_behind(episode.step) and self.env.agents:
            result, late = self._advance(self._silence()), late + 1
        if self.env.agents:
            result = self._advance(dict(actions))
        self._wait(lambda: bool(self.env.agents) and self._trajectory.is_due(episode.step))
        self._add_infos(result[4], late)
        return result

    def close(self) -> None:
        """Stop along the checked paths, and land."""
        self._end("the environment was closed")
        self.env.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _silence(self) -> dict[str, Floats]:
        """Behind gatekeeper, what flies the commitments."""
        return {
            agent: np.full(3, math.nan if self._committed else 0.0) for agent in self.env.agents
        }

    def _warm_up(self, seed: int | None, options: dict[str, Any] | None) -> None:
        """Compile what a step needs while nothing is in the air."""
        self.env.reset(seed=seed, options=options)
        self._committed = bool(self._commitments())
        self.env.step(self._silence())

    def _advance(self, actions: dict[str, Any]) -> StepResult:
        result: StepResult = self.env.step(actions)
        episode = self._base.episode
        try:
            if episode.mission.scenario.traffic:
                raise FlightAbortedError("stopped short, since traffic was announced")
            if episode.outcomes["cost"].any():
                hit = in_words(episode.flight().violations, most=1)
                raise FlightAbortedError(f"stopped short, since in the model {hit}")
            self._trajectory.write(episode.flown, self._commitments())
        except FlightAbortedError as cause:
            self.lab.pilot.fleet.alarm = str(cause)
            self._wait(lambda: False)
        return result

    def _commitments(self) -> list[Trajectory]:
        return list(self._base.commitments().values())

    def _fly(self) -> None:
        try:
            self.lab.pilot.fly(lambda: self._trajectory.fly(self.lab.pilot))
        except BaseException as error:
            self._failure = error

    def _wait(self, ready: Callable[[], bool]) -> None:
        """Until then, or until the flight is over. Raises what ended it early."""
        while self._flight and self._flight.is_alive():
            if ready() and not self.lab.pilot.is_aborting:
                return
            self._flight.join(_POLL)
        if self._failure or not self.env.agents:
            failure, self._failure, self._flight = self._failure, None, None
            self._stack.close()
            if failure:
                raise failure

    def _end(self, cause: str) -> None:
        if self._flight:
            self.lab.pilot.fleet.alarm = cause
            self._flight.join()
            if self._failure:
                self._say(str(self._failure))
        self._flight = self._failure = None
        self._stack.close()

    def _add_infos(self, infos: Infos, late: int) -> Infos:
        pilot = self.lab.pilot
        followers = zip(pilot.fleet.drones[1:], pilot.guidance.errors[1:].tolist(), strict=True)
        for agent, (drone, error) in zip(self._base.possible_agents, followers, strict=True):
            measured = np.append(drone.telemetry.position, drone.telemetry.yaw)
            infos[agent].update(measured_state=measured, tracking_error=error, late_steps=late)
        return infos
