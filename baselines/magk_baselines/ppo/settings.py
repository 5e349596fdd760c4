"""Everything that decides a training run."""

from typing import Literal

from pydantic import Field

from magk_env.files.storage import Table
from magk_env.worlds.suites import BUILT_IN, Suite, built_in, load_suite, note_passed_over

# The suite `mix`: the share of teams that flies each kind of training world.
MIX = {
    "train": 0.4,
    "dense-train": 0.12,
    "city-train": 0.36,
    "gate-train": 0.04,
    "windy-train": 0.08,
}


class TrainSettings(Table):
    """A step is one follower's one step in the environment."""

    regime: Literal["gatekeeper", "penalty", "lagrangian"] = "gatekeeper"
    suite: str = "train"
    reward: str | None = None  # the name of a user's own
    seed: int = Field(0, ge=0, lt=2**32)
    steps: int = Field(8_000_000, ge=1, le=10**12)

    teams: int = 512  # flown at once
    hold: int = 4  # steps for which an exploring action is held, so that its effect shows
    rollout: int = 8  # actions of each follower between updates
    epochs: int = 2
    minibatch: int = 512
    width: int = 192
    features: bool = True  # whether the network is shown more than the bare observation
    learning_rate: float = 6e-4  # it falls linearly to 0
    discount: float = 0.97  # for each held action
    gae_lambda: float = 0.8
    clip: float = 0.2
    max_gradient: float = 0.5

    collision_penalty: float = 2.0  # for each step in violation; a step's reward is at most 1
    intervention_penalty: float = 0.4  # for each step at which gatekeeper steps in
    cost_limit: float = 0.0005  # the share of steps in violation that the Lagrangian aims for
    multiplier_rate: float = 2.0

    def teams_by_suite(self) -> dict[Suite, int]:
        if self.suite != "mix":
            return {load_suite(self.suite): self.teams}
        note_passed_over("mix")
        return {built_in(name): max(round(share * self.teams), 1) for name, share in MIX.items()}

    def command(self) -> str:
        """With no path in it, since weights are passed around."""
        named = self.suite if self.suite in (*BUILT_IN, "mix") else "FOLDER"
        options = f" --suite {named}" * (named != "train") + " --reward FILE" * bool(self.reward)
        return f"magk train --regime {self.regime} --seed {self.seed} --steps {self.steps}{options}"
