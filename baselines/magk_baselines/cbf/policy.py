"""The CBF-QP as a policy, with a route of its own to pursue."""

import numpy as np

from magk_baselines.cbf.filter import CbfFilter, CbfSettings
from magk_baselines.common.route import Route
from magk_baselines.common.units import Array
from magk_baselines.common.wind import WindEstimate
from magk_env import Mission, Snapshot, Toolkit

# On its own route it meets obstacles at a glance, so its barriers can be far less wary.
GUIDED = CbfSettings(0.12, 15.0, 0.03, 0.5, 4.0, 0.03, 4.0, 10.0)
ROUTE_MARGIN = 0.15  # turn radii


class CbfQp:
    """Pursues a route that keeps near the slot, with each action corrected by the CBF-QP."""

    def __init__(self, settings: CbfSettings | None = None) -> None:
        self._settings = settings or GUIDED

    def reset(self, mission: Mission, seed: int) -> None:
        self._mission, self._kit, self._wind = mission, Toolkit(mission), WindEstimate(mission)
        self._route = Route(mission, ROUTE_MARGIN)
        self._filter = CbfFilter(mission, **self._settings._asdict())
        self.counts = self._filter.counts

    def act(self, team: Snapshot) -> Array:
        self._route.update(team)
        self._filter.kit.update(team)
        time, winds = team.step * self._mission.dt, self._wind.update(team)
        controls = [
            self._kit.highest if np.isnan(state[0]) else self._route.pursue(i, time, state, wind)
            for i, (state, wind) in enumerate(zip(team.states, winds, strict=True))
        ]
        return self._filter.filter(team.states, self._kit.actions(controls))
