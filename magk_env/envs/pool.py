"""The worlds from which an environment draws its episodes."""

from functools import cached_property
from numbers import Integral
from typing import Any, TypeAlias

from magk_env.errors import InputError
from magk_env.files.storage import PathLike
from magk_env.mission import Mission, check_settings
from magk_env.sim.observation import SIZES
from magk_env.worlds.endless import EndlessSuite, as_endless
from magk_env.worlds.suites import ScenarioLike, Suite, built_in, load_scenario, load_suite

SuiteLike: TypeAlias = Suite | EndlessSuite | PathLike


class Pool:
    """One scenario or a suite, at one step length, all with the same number of followers.

    Of an `endless` suite it holds only the first world, which stands for the rest.
    """

    def __init__(
        self,
        scenario: ScenarioLike | None,
        suite: SuiteLike | None,
        dt: float | None,
        fixed_speed: bool,
        observation_version: int,
    ) -> None:
        if scenario is not None and suite is not None:
            raise InputError("give a scenario or a suite, not both")
        check_settings(dt, fixed_speed, observation_version)
        self.endless = as_endless(suite)
        if scenario is not None:
            self._suite = Suite("scenario", [load_scenario(scenario)])
        elif isinstance(suite := self.endless or suite, EndlessSuite):
            self._suite = suite.first(1)
        else:
            self._suite = built_in("train") if suite is None else load_suite(suite)
        self.settings = dt, bool(fixed_speed), observation_version
        self.followers, self.observation_version = self[0].followers, self[0].observation_version
        self.observation_size = SIZES[self.observation_version]
        kinds = [self[0].scenario, *self._suite.loaded()]  # a built-in suite's worlds are alike
        self.disturbed = any(any(scenario.disturbance()) for scenario in kinds)
        self.windy = any(scenario.wind for scenario in kinds)
        for other in self._suite.loaded():
            if len(other.offsets) != self.followers:
                raise InputError(
                    f"an environment needs one team size: {self._suite[0].name} has "
                    f"{self.followers} followers and {other.name} has {len(other.offsets)}"
                )

    def refuse_changes(self, user: str) -> None:
        for scenario in self._suite.loaded():
            if scenario.changes:
                raise InputError(
                    f"{user} needs a fixed team, but {scenario.name or 'the scenario'} has changes"
                )

    def index(self, world: Any) -> int:
        """That of a world that is given by its index or its name."""
        if isinstance(world, str) and world in self._names:
            return self._names.index(world)
        if (
            isinstance(world, Integral)
            and not isinstance(world, bool)
            and world in range(len(self))
        ):
            return int(world)
        raise InputError(
            f"no world {world!r:.60} here: give an index from 0 to {len(self) - 1}, "
            f"or a name such as {self._suite[0].name!r}"
        )

    @cached_property
    def _names(self) -> list[str | None]:
        return [scenario.name for scenario in self._suite]

    def __len__(self) -> int:
        return len(self._suite)

    def __getitem__(self, index: int) -> Mission:
        return self._suite.mission(index, *self.settings)
