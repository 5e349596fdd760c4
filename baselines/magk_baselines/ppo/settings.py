"""Everything that decides a training run."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from magk_env import EndlessSuite, InputError, Suite, load_suite
from magk_env.files.storage import Document
from magk_env.worlds.suites import BUILT_IN, ENDLESS, built_in, is_endless, note_passed_over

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
_MIXES = "mix", f"{ENDLESS}mix"
_OF_ENDLESS = "followers", "density", "wind", "episodes_per_world"


class TrainSettings(Document):
    """A step is one follower's one step in the environment. `magk train --help` describes each."""

    kind: ClassVar[str] = "settings file"
    megabytes: ClassVar[int] = 1
    synonyms: ClassVar[dict[str, str]] = {
        "gamma": "discount",
        "lr": "learning_rate",
        "action_repeat": "hold",
    }

    format: Literal[1] = Field(1, exclude=True)
    regime: Literal["gatekeeper", "penalty", "lagrangian"] = "gatekeeper"
    suite: str = "train"
    followers: int | None = None  # these four are the arguments of an endless suite
    density: float | None = None
    wind: tuple[float, float] | None = None
    episodes_per_world: int | None = None
    observation_version: Literal[0, 1, 2] | None = None  # by default, what the worlds need
    reward: str | None = None  # the name of a user's own
    seed: int = Field(0, ge=0, lt=2**32)
    steps: int = Field(8_000_000, ge=1, le=10**12)

    teams: int = Field(512, ge=1, le=16_384)
    hold: int = Field(4, ge=1, le=100)
    rollout: int = Field(8, ge=2, le=256)
    epochs: int = Field(2, ge=1, le=1000)
    minibatch: int = Field(512, ge=1, le=10**8)
    width: int = Field(192, ge=1, le=2048)
    features: bool = True
    learning_rate: float = Field(6e-4, gt=0, le=1)
    discount: Share = 0.97
    gae_lambda: Share = 0.8
    clip: float = Field(0.2, gt=0, le=1)
    max_gradient: float = Field(0.5, gt=0, le=1e6)

    collision_penalty: Weight = 2.0
    intervention_penalty: Weight = 0.4
    cost_limit: Share = 0.0005
    multiplier_rate: Weight = 2.0

    def teams_by_suite(self) -> dict[Suite | EndlessSuite, int]:
        return {suite: max(round(share * self.teams), 1) for suite, share in self._shares()}

    def _shares(self) -> list[tuple[Suite | EndlessSuite, float]]:
        name, given = self.suite, self.model_dump(include={*_OF_ENDLESS}, exclude_none=True)
        if name in _MIXES or is_endless(name):
            note_passed_over(name)
        if name == f"{ENDLESS}mix":
            return [(EndlessSuite(kind, **given), share) for kind, share in ENDLESS_MIX.items()]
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
        shown = self.model_copy(update={"suite": suite, "reward": self.reward and "FILE"})
        always = {"regime": self.regime, "seed": self.seed, "steps": self.steps}
        flags = always | shown.model_dump(exclude_defaults=True)
        return " ".join(["magk train", *(as_flag(*each) for each in flags.items())])


def as_flag(name: str, value: Any) -> str:
    name = name.replace("_", "-")
    value = " ".join(map(str, value)) if isinstance(value, tuple) else value
    return f"--{'no-' * (not value)}{name}" if isinstance(value, bool) else f"--{name} {value}"
