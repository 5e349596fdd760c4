"""`magk train`: training PPO."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option


def train(
    regime: Annotated[
        Literal["gatekeeper", "penalty", "lagrangian"], Option(help="How safety enters training.")
    ] = "gatekeeper",
    out: Annotated[
        Path | None, Option(help="The run's folder. [default: runs/REGIME-SEED]")
    ] = None,
    steps: Annotated[
        int | None, Option(help="Follower steps to train for. [default: 8000000]")
    ] = None,
    seed: Annotated[int, Option(help="Seeds the weights, the worlds and the exploration.")] = 0,
    suite: Annotated[
        str, Option(help="A suite or folder of training worlds, or mix for every kind.")
    ] = "train",
    reward: Annotated[
        str | None, Option(help="module:name or file.py:name of a function of a Transition.")
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the folder's checkpoint.")] = False,
) -> None:
    """Train PPO; write weights, a checkpoint, a learning curve and TensorBoard logs."""
    from magk_baselines.ppo.settings import TrainSettings
    from magk_bench.loading.imports import with_user_traceback
    from magk_env.errors import needing

    settings = TrainSettings.from_options(
        {"regime": regime, "steps": steps, "seed": seed, "suite": suite, "reward": reward}
    )
    own = with_user_traceback(reward) if reward else None
    with needing("learn"):
        from magk_baselines.ppo.training import train as learn
    learn(settings, out or Path("runs", f"{regime}-{seed}"), resume, own)
