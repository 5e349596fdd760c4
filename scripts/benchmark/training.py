"""The speed of the trainer with the settings of the shipped weights, and where its time goes."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from typing import Any
from unittest.mock import patch

from .measuring import report

STEPS = 5_000_000


def training() -> None:
    import torch

    from magk_baselines.ppo.rollouts import Collector
    from magk_baselines.ppo.settings import TrainSettings
    from magk_baselines.ppo.trainer import Trainer
    from scripts.train_regimes import COMMON

    parts = {
        "gradient steps": (Trainer, "_update"),
        "stepping the batch": (Collector, "fly"),
        "restarting teams": (Collector, "restart"),
        "features": (Trainer, "_inputs"),
    }
    torch.set_num_threads(1)
    for regime in ("penalty", "gatekeeper"):
        trainer = Trainer(TrainSettings(**COMMON, regime=regime))
        spent = dict.fromkeys(parts, 0.0)
        trainer.begin()
        trainer.iterate()  # which loads the kernels
        first, began = trainer.progress.steps, time.perf_counter()
        with ExitStack() as patches:
            for part, (owner, name) in parts.items():
                method = _counted(getattr(owner, name), spent, part)
                patches.enter_context(patch.object(owner, name, method))
            while trainer.progress.steps < first + STEPS:
                trainer.iterate()
        seconds = time.perf_counter() - began
        rate = (trainer.progress.steps - first) / seconds
        report(f"Training, `{regime}`", f"{rate:,.0f} follower steps/s")
        spent["choosing actions, and the rest"] = seconds - sum(spent.values())
        report(
            "Its time", ", ".join(f"{part} {each / seconds:.0%}" for part, each in spent.items())
        )


def _counted(method: Callable[..., Any], spent: dict[str, float], part: str) -> Callable[..., Any]:
    @wraps(method)
    def run(*arguments: Any) -> Any:
        began = time.perf_counter()
        result = method(*arguments)
        spent[part] += time.perf_counter() - began
        return result

    return run
