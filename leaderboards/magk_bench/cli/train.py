"""`magk train`: training PPO."""

from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from typer import Option

from magk_bench.cli.options import grouped


def _option(meaning: str, default: object) -> Any:
    """One that is None unless it is given, so that a settings file can stand in for it."""
    return Option(help=f"{meaning} [default: {default}]", show_default=False)


class Training(NamedTuple):
    regime: Annotated[
        Literal["gatekeeper", "penalty", "lagrangian"] | None,
        _option("How safety enters training.", "gatekeeper"),
    ] = None
    suite: Annotated[
        str | None,
        _option(
            "A suite or folder of training worlds, or mix for several kinds; or for new worlds "
            "without end, endless-KIND (as in endless-swarm) or endless-mix.",
            "train",
        ),
    ] = None
    followers: Annotated[int | None, _option("Endless: in each team.", "the kind's")] = None
    density: Annotated[
        float | None, _option("Endless: multiplies the number of obstacles.", 1.0)
    ] = None
    wind: Annotated[
        tuple[float, float] | None,
        _option("Endless: bounds on the wind in m/s, horizontal and vertical.", "the kind's"),
    ] = None
    episodes_per_world: Annotated[
        int | None, _option("Endless: episodes for which a team keeps its world.", 64)
    ] = None
    observation_version: Annotated[
        int | None,
        _option(
            "1 adds the wind, and 2 also traffic and range rays.",
            "the least that shows what the worlds hold",
        ),
    ] = None
    seed: Annotated[
        int | None, _option("Seeds the weights, the worlds and the exploration.", 0)
    ] = None
    steps: Annotated[int | None, _option("Follower steps to train for.", 8000000)] = None
    reward: Annotated[
        str | None, Option(help="module:name or file.py:name of a function of a Transition.")
    ] = None
    teams: Annotated[int | None, _option("Teams that fly at once.", 512)] = None
    hold: Annotated[int | None, _option("Steps for which an exploring action is held.", 4)] = None
    rollout: Annotated[int | None, _option("Actions of each follower between updates.", 8)] = None
    epochs: Annotated[int | None, _option("Passes over each rollout.", 2)] = None
    minibatch: Annotated[int | None, _option("Samples in each gradient step.", 512)] = None
    width: Annotated[int | None, _option("Units in each of the two hidden layers.", 192)] = None
    features: Annotated[
        bool | None, _option("Also show the network measures of the room around it.", "features")
    ] = None
    learning_rate: Annotated[
        float | None, _option("At the start; it falls linearly to 0.", 0.0006)
    ] = None
    discount: Annotated[float | None, _option("For each held action.", 0.97)] = None
    gae_lambda: Annotated[float | None, _option("Of generalised advantage estimation.", 0.8)] = None
    clip: Annotated[
        float | None, _option("How far PPO's probability ratio may be from 1.", 0.2)
    ] = None
    max_gradient: Annotated[
        float | None, _option("The norm to which the actor's gradient is clipped.", 0.5)
    ] = None
    collision_penalty: Annotated[
        float | None, _option("penalty: for each step in violation.", 2.0)
    ] = None
    intervention_penalty: Annotated[
        float | None, _option("gatekeeper: for each action that it changes.", 0.4)
    ] = None
    cost_limit: Annotated[
        float | None, _option("lagrangian: the share of steps in violation to aim for.", 0.0005)
    ] = None
    multiplier_rate: Annotated[
        float | None, _option("lagrangian: the multiplier's learning rate.", 2.0)
    ] = None


@grouped
def train(
    training: Training,
    config: Annotated[
        Path | None, Option(help="A TOML or JSON file of these settings; flags come first.")
    ] = None,
    out: Annotated[
        Path | None, Option(help="The run's folder. [default: runs/REGIME-SEED]")
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the folder's checkpoint.")] = False,
) -> None:
    """Train PPO; write weights, a checkpoint, a learning curve and TensorBoard logs."""
    from magk_baselines.ppo.settings import TrainSettings
    from magk_bench.loading.imports import with_user_traceback
    from magk_env.errors import needing

    filed = TrainSettings.load(config).model_dump(exclude_unset=True) if config else {}
    flags = {name: value for name, value in training._asdict().items() if value is not None}
    settings = TrainSettings.from_options(filed | flags)
    own = with_user_traceback(settings.reward) if settings.reward else None
    with needing("learn"):
        from magk_baselines.ppo.training import train as learn
    learn(settings, out or Path("runs", f"{settings.regime}-{settings.seed}"), resume, own)
