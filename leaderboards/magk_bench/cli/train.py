"""`magk train`: training PPO."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from magk_baselines.ppo.rollouts import Code
from magk_baselines.ppo.settings import TrainSettings
from magk_bench.cli.flags import flags
from magk_bench.loading.filters import load_filter
from magk_bench.loading.imports import with_user_traceback
from magk_bench.settings import FilterChoice
from magk_env.errors import InputError, needing
from magk_env.filters.protocol import MakeFilter


def train(
    *,
    config: Path | None = None,
    out: Path | None = None,
    resume: bool = False,
    given: Annotated[
        TrainSettings, flags("format"), Parameter(negative_bool="no-")
    ] = TrainSettings(),
) -> None:
    """
    Args:
        config: A TOML or JSON file of these settings; flags come first.
        out: The run's folder. [default: runs/REGIME-SEED]
        resume: Go on from the folder's checkpoint.
    """
    filed = TrainSettings.load(config).model_dump(exclude_unset=True) if config else {}
    settings = TrainSettings.from_options(filed | given.model_dump(exclude_unset=True))
    reward = with_user_traceback(settings.reward) if settings.reward else None
    own = Code(reward, _filter_of(settings))
    with needing("learn"):
        from magk_baselines.ppo.training import train as learn
    learn(settings, out or Path("runs", f"{settings.regime}-{settings.seed}"), resume, own)


def _filter_of(settings: TrainSettings) -> MakeFilter | None:
    is_guarded = settings.regime == "gatekeeper"
    name = settings.filter or ("gatekeeper" if is_guarded else "none")
    choice = FilterChoice.from_options({"filter": name, "filter_setting": settings.filter_setting})
    if is_guarded and choice.filter == "none":
        raise InputError("to train with no filter, give --regime penalty or lagrangian")
    return load_filter(choice.filter, choice.filter_keywords())
