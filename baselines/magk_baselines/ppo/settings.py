"""Everything that decides a training run."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from magk_env import Suite, load_suite
from magk_env.files.storage import Document
from magk_env.worlds.suites import BUILT_IN, built_in, note_passed_over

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

    def teams_by_suite(self) -> dict[Suite, int]:
        if self.suite != "mix":
            return {load_suite(self.suite): self.teams}
        note_passed_over("mix")
        return {built_in(name): max(round(share * self.teams), 1) for name, share in MIX.items()}

    def command(self) -> str:
        """The one that repeats the run. It has no path in it, since weights are passed around."""
        suite = self.suite if self.suite in (*BUILT_IN, "mix") else "FOLDER"
        shown = self.model_copy(update={"suite": suite, "reward": self.reward and "FILE"})
        always = {"regime": self.regime, "seed": self.seed, "steps": self.steps}
        flags = always | shown.model_dump(exclude_defaults=True)
        return " ".join(["magk train", *(as_flag(*each) for each in flags.items())])


def as_flag(name: str, value: Any) -> str:
    name = name.replace("_", "-")
    return f"--{'no-' * (not value)}{name}" if isinstance(value, bool) else f"--{name} {value}"
