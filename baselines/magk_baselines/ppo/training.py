"""A training run on disk: progress, logs, checkpoints and the final weights."""

import json
import time
from pathlib import Path
from typing import Any

import torch
from torch.utils.tensorboard import SummaryWriter

from magk_baselines.ppo.rollouts import Reward
from magk_baselines.ppo.settings import TrainSettings, as_flag
from magk_baselines.ppo.tensors import load_tensors, save_tensors
from magk_baselines.ppo.trainer import Progress, Trainer
from magk_env.errors import InputError, printable
from magk_env.files.locks import reserved
from magk_env.files.storage import write_text

CHECKPOINT_EVERY = 40  # updates


def train(
    settings: TrainSettings, out: Path, resume: bool = False, reward: Reward | None = None
) -> None:
    """Resuming restores the settings, networks, optimiser and counts, and begins new episodes."""
    checkpoint = out / "checkpoint.safetensors"
    with reserved(checkpoint, "--out"):
        if checkpoint.exists() and not resume:
            raise InputError(f"{out} already holds a run: add --resume, or choose another --out")
        if resume and not checkpoint.exists():
            raise InputError(f"there is no {checkpoint} to resume: to begin, leave out --resume")
        torch.set_num_threads(1)  # as fast for networks this small, and the same on any core count
        trainer, curve = (
            _restore(settings, reward, checkpoint) if resume else (Trainer(settings, reward), [])
        )
        _run(trainer, curve, out)


def _run(trainer: Trainer, curve: list[Progress], out: Path) -> None:
    settings = trainer.settings
    trainer.begin()
    began = time.perf_counter()
    log: Any = SummaryWriter(out / "tensorboard", purge_step=trainer.progress.steps + 1)
    try:
        while trainer.progress.steps < settings.steps:
            trainer.iterate()
            curve.append(progress := trainer.progress)
            for name, value in zip(Progress._fields[1:], progress[1:], strict=True):
                log.add_scalar(name, value, progress.steps)
            if len(curve) % CHECKPOINT_EVERY == 0:
                _save(trainer, curve, out)
                _report(progress, settings, time.perf_counter() - began)
    except KeyboardInterrupt:
        _save(trainer, curve, out)
        print(printable(f"stopped; to go on, run the same command with --resume and --out {out}"))
        raise
    finally:
        log.close()
    _save(trainer, curve, out)
    _report(trainer.progress, settings, time.perf_counter() - began)
    print(printable(f"wrote {out / 'weights.safetensors'}"))


def _report(progress: Progress, settings: TrainSettings, seconds: float) -> None:
    print(
        f"{min(progress.steps / settings.steps, 1):4.0%} {seconds:5.0f} s  "
        f"{progress.steps:,} steps, error {progress.formation_error:.2f} m, "
        f"{progress.crashes:,} crashes in {progress.episodes:,} episodes",
        flush=True,
    )


def _save(trainer: Trainer, curve: list[Progress], out: Path) -> None:
    tensors = {f"agent/{name}": value for name, value in trainer.agent.state_dict().items()}
    for index, moments in trainer.optimiser.state_dict()["state"].items():
        tensors |= {f"adam/{index}/{name}": value for name, value in moments.items()}
    version = {"observation_version": str(trainer.settings.observation_version)}
    notes = version | {
        "settings": trainer.settings.model_dump_json(),
        "curve": json.dumps(curve),
        "progress": json.dumps(trainer.progress),
    }
    arrays = {name: value.numpy() for name, value in tensors.items()}
    save_tensors(out / "checkpoint.safetensors", "checkpoint", arrays, notes)

    progress = trainer.progress
    notes = version | {
        "command": trainer.settings.command(),
        "steps": str(progress.steps),
        "crashes": str(progress.crashes),
    }
    save_tensors(out / "weights.safetensors", "weights", trainer.agent.weights(), notes)
    rows = [Progress._fields, *((str(round(value, 5)) for value in row) for row in curve)]
    write_text(out / "curve.csv", "".join(",".join(row) + "\n" for row in rows))


def _restore(
    asked: TrainSettings, reward: Reward | None, checkpoint: Path
) -> tuple[Trainer, list[Progress]]:
    arrays, notes = load_tensors(checkpoint, "checkpoint")
    damaged = InputError(f"{checkpoint}: damaged: it does not hold a whole run")
    try:
        before = TrainSettings.model_validate({"features": False} | json.loads(notes["settings"]))
    except (LookupError, ValueError, TypeError):
        raise damaged from None
    given = asked.model_fields_set - {"format", "steps"} | {"regime", "suite", "seed", "reward"}
    for name in (name for name in TrainSettings.model_fields if name in given):
        if (was := getattr(before, name)) != (value := getattr(asked, name)):
            cure = f"give no --{name}" if was is None else f"give {as_flag(name, was)}"
            raise InputError(f"{checkpoint} was trained with {name} {was}, not {value}: {cure}")
    trainer = Trainer(before.model_copy(update={"steps": asked.steps}), reward)
    try:
        weights, state = {}, trainer.optimiser.state_dict()
        for name, array in arrays.items():
            owner, *key = name.split("/")
            if owner == "agent":
                weights[key[0]] = torch.tensor(array)
            else:
                state["state"].setdefault(int(key[0]), {})[key[1]] = torch.tensor(array)
        trainer.agent.load_state_dict(weights)
        trainer.optimiser.load_state_dict(state)
        trainer.progress = Progress(*json.loads(notes["progress"]))
        curve = [Progress(*row) for row in json.loads(notes["curve"])]
    except (LookupError, ValueError, TypeError, RuntimeError):
        raise damaged from None
    return trainer, curve
