"""Everything that decides a training run."""

import shlex
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from magk_baselines.ppo.links import MOST_NEIGHBOURS
from magk_env import EndlessSuite, InputError, Suite, load_suite
from magk_env.files.storage import Document
from magk_env.worlds.suites import BUILT_IN, ENDLESS, built_in, is_endless

Share = Annotated[float, Field(ge=0, le=1)]
Weight = Annotated[float, Field(ge=0, le=1e6)]

# The suite `mix`: the share of teams that flies each kind of training world.
MIX = {
    "train": 0.4,
    "dense-train": 0.12,
    "city-train": 0.36,
    "gate-train": 0.04,
    "windy-train": 0.08,
}
# Likewise for `endless-mix`. Near misses with traffic are brief, so they take many teams to learn.
# A swarm has 16 times the followers of most other teams.
ENDLESS_MIX = {
    "city": 0.3,
    "traffic": 0.28,
    "dense": 0.18,
    "paper": 0.12,
    "windy": 0.08,
    "gate": 0.03,
    "swarm": 0.01,
}
ENDLESS_ALL = {kind: 0.8 * share for kind, share in ENDLESS_MIX.items()}
ENDLESS_ALL |= {"narrows": 0.08, "intruders": 0.12}
_ENDLESS_MIXES = {
    f"{ENDLESS}mix": ENDLESS_MIX,
    f"{ENDLESS}all": ENDLESS_ALL,
    f"{ENDLESS}hard": {"narrows": 0.5, "intruders": 0.5},
}
_MIXES = "mix", *_ENDLESS_MIXES
_OF_ENDLESS = "followers", "density", "wind", "episodes_per_world"


class TrainSettings(Document):
    """A step is one follower's one step in the environment. Each field is a flag."""

    kind: ClassVar[str] = "settings file"
    megabytes: ClassVar[int] = 1
    synonyms: ClassVar[dict[str, str]] = {
        "gamma": "discount",
        "lr": "learning_rate",
        "action_repeat": "hold",
    }

    format: Literal[1] = Field(default=1, exclude=True)
    method: Literal["ppo", "mappo"] = "ppo"
    """With mappo, followers exchange messages, and the critic sees the whole team."""
    regime: Literal["gatekeeper", "penalty", "lagrangian"] = "gatekeeper"
    """How safety enters training: by a filter's interventions, or by a penalty on violations."""
    filter: str | None = None
    """To train behind: a built-in filter, module:Name or file.py:Name. [default: gatekeeper in its
    own regime, and otherwise none]"""
    filter_setting: tuple[str, ...] = ()
    """KEY=VALUE, a keyword for the filter; repeat it for more."""
    suite: str = "train"
    """A suite or folder of training worlds, or mix for several kinds; or for new worlds without
    end, endless-KIND (as in endless-swarm), or the mixes endless-all, endless-hard and
    endless-mix."""
    followers: int | None = None
    """Endless: in each team. [default: the kind's]"""
    density: float | None = None
    """Endless: multiplies the number of obstacles. [default: 1.0]"""
    wind: tuple[float, float] | None = None
    """Endless: bounds on the wind in m/s, horizontal and vertical. [default: the kind's]"""
    episodes_per_world: int | None = None
    """Endless: episodes for which a team keeps its world. [default: 64]"""
    observation_version: int | None = Field(default=None, ge=0, le=2)
    """1 adds the wind, and 2 also traffic and range rays. [default: what the worlds need]"""
    reward: str | None = None
    """module:name or file.py:name of a function of a Transition."""
    seed: int = Field(default=0, ge=0, lt=2**32)
    """Seeds the weights, the worlds and the exploration."""
    steps: int = Field(default=8_000_000, ge=1, le=10**12)
    """Follower steps to train for."""

    teams: int = Field(default=512, ge=1, le=16_384)
    """Teams that fly at once."""
    hold: int = Field(default=4, ge=1, le=100)
    """Steps for which an exploring action is held."""
    rollout: int = Field(default=8, ge=2, le=256)
    """Actions of each follower between updates."""
    epochs: int = Field(default=2, ge=1, le=1000)
    """Passes over each rollout."""
    minibatch: int = Field(default=512, ge=1, le=10**8)
    """Samples in each gradient step."""
    width: int = Field(default=192, ge=1, le=2048)
    """Units in each of the two hidden layers."""
    features: bool = True
    """Also show the network measures of the room around it."""
    neighbours: int = Field(default=4, ge=0, le=MOST_NEIGHBOURS)
    """mappo: how many of the nearest followers each one hears."""
    team_reward: Share = 0.0
    """The share of a follower's reward and penalties that is the team's mean, and not its own."""
    learning_rate: float = Field(default=6e-4, gt=0, le=1)
    """At the start; it falls linearly to 0."""
    discount: Share = 0.97
    """For each held action."""
    gae_lambda: Share = 0.8
    """Of generalised advantage estimation."""
    clip: float = Field(default=0.2, gt=0, le=1)
    """How far PPO's probability ratio may be from 1."""
    max_gradient: float = Field(default=0.5, gt=0, le=1e6)
    """The norm to which the actor's gradient is clipped."""

    collision_penalty: Weight = 20.0
    """penalty, gatekeeper: for each step in violation. With much less, flying through a thin wall
    pays better than going round it."""
    intervention_penalty: Weight = 0.4
    """gatekeeper: for each action that the filter changes."""
    cost_limit: Share = 0.0005
    """lagrangian: the share of steps in violation to aim for."""
    multiplier_rate: Weight = 10.0
    """lagrangian: the multiplier's learning rate."""

    def teams_by_suite(self) -> dict[Suite | EndlessSuite, int]:
        return {suite: max(round(share * self.teams), 1) for suite, share in self._shares()}

    def _shares(self) -> list[tuple[Suite | EndlessSuite, float]]:
        name, given = self.suite, self.model_dump(include={*_OF_ENDLESS}, exclude_none=True)
        if shares := _ENDLESS_MIXES.get(name):
            return [(EndlessSuite(kind, **given), share) for kind, share in shares.items()]
        if is_endless(name):
            return [(EndlessSuite(name.removeprefix(ENDLESS), **given), 1)]
        if given:
            flag = as_flag(*given.popitem())
            raise InputError(f"{flag} needs an endless suite, such as --suite {ENDLESS}paper")
        if name == "mix":
            return [(built_in(each), share) for each, share in MIX.items()]
        return [(load_suite(name), 1)]

    def command(self) -> str:
        """The one that repeats the run. It has no path in it, since weights are passed around."""
        is_named = self.suite in (*BUILT_IN, *_MIXES) or is_endless(self.suite)
        suite = self.suite if is_named else "FOLDER"
        gate = "FILE" if ":" in (self.filter or "") else self.filter
        hidden = {"suite": suite, "reward": self.reward and "FILE", "filter": gate}
        shown = self.model_copy(update=hidden)
        always = {"regime": self.regime, "seed": self.seed, "steps": self.steps}
        flags = always | shown.model_dump(exclude_defaults=True)
        return " ".join(["magk train", *(as_flag(*each) for each in flags.items())])


def as_flag(name: str, value: Any) -> str:
    if name == "filter_setting":
        return " ".join(f"--filter-setting {shlex.quote(each)}" for each in value)
    name = name.replace("_", "-")
    value = " ".join(map(str, value)) if isinstance(value, tuple) else value
    return f"--{'no-' * (not value)}{name}" if isinstance(value, bool) else f"--{name} {value}"
