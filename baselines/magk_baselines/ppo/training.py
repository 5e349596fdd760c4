"""A training run on disk: progress, logs, checkpoints and the final weights."""

import json
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter

from magk_baselines.ppo.rollouts import Code
from magk_baselines.ppo.settings import TrainSettings, as_flag
from magk_baselines.ppo.tensors import load_tensors, save_tensors
from magk_baselines.ppo.trainer import Progress, Trainer
from magk_env.errors import InputError, printable
from magk_env.files.outputs import Outputs
from magk_env.files.storage import read_text, write_text

CHECKPOINT_EVERY = 40  # updates
_CHECKPOINT, _WEIGHTS, _CURVE = "checkpoint.safetensors", "weights.safetensors", "curve.csv"


def train(
    settings: TrainSettings, out: Path, resume: bool = False, code: Code | None = None
) -> None:
    """Resuming restores the settings, networks, optimiser and counts, and begins new episodes."""
    checkpoint = out / _CHECKPOINT
    with (outputs := Outputs([checkpoint, out / _WEIGHTS, out / _CURVE], None)).reserved():
        if checkpoint.exists() and not resume:
            raise InputError(f"{out} already holds a run: add --resume, or choose another --out")
        if resume and not checkpoint.exists():
            raise InputError(f"there is no {checkpoint} to resume: to begin, leave out --resume")
        torch.set_num_threads(1)  # as fast for networks this small, and the same on any core count
        if resume:
            trainer, curve = _restore(settings, code, checkpoint)
            for path in checkpoint, *_made_from(trainer, curve, out):
                outputs.adopt(path)
        outputs.check()
        if not resume:
            trainer, curve = Trainer(settings, code), []
        _run(trainer, curve, out, outputs)


def _run(trainer: Trainer, curve: list[Progress], out: Path, outputs: Outputs) -> None:
    def save() -> None:
        with outputs.drafts() as drafts:
            _save(trainer, curve, *drafts.values())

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
                save()
                _report(progress, settings, time.perf_counter() - began)
    except KeyboardInterrupt:
        save()
        print(printable(f"stopped; to go on, run the same command with --resume and --out {out}"))
        raise
    finally:
        log.close()
    save()
    _report(trainer.progress, settings, time.perf_counter() - began)
    print(printable(f"wrote {out / _WEIGHTS}"))


def _report(progress: Progress, settings: TrainSettings, seconds: float) -> None:
    print(
        f"{min(progress.steps / settings.steps, 1):4.0%} {seconds:5.0f} s  "
        f"{progress.steps:,} steps, error {progress.formation_error:.2f} m, "
        f"{progress.crashes:,} crashes in {progress.episodes:,} episodes",
        flush=True,
    )


def _save(
    trainer: Trainer, curve: list[Progress], checkpoint: Path, weights: Path, table: Path
) -> None:
    tensors = {f"agent/{name}": value for name, value in trainer.agent.state_dict().items()}
    for index, moments in trainer.optimiser.state_dict()["state"].items():
        tensors |= {f"adam/{index}/{name}": value for name, value in moments.items()}
    common = {"observation_version": str(trainer.settings.observation_version)}
    common |= {"trained_on": ", ".join(sorted(trainer.trained_on))} if trainer.trained_on else {}
    notes = common | {
        "settings": trainer.settings.model_dump_json(),
        "curve": json.dumps(curve),
        "progress": json.dumps(trainer.progress),
    }
    arrays = {name: value.numpy() for name, value in tensors.items()}
    save_tensors(checkpoint, "checkpoint", arrays, notes)

    progress = trainer.progress
    notes = common | {
        "command": trainer.settings.command(),
        "steps": str(progress.steps),
        "crashes": str(progress.crashes),
    }
    save_tensors(weights, "weights", trainer.agent.weights(), notes)
    write_text(table, _as_csv(curve))


def _as_csv(curve: list[Progress]) -> str:
    rows = [Progress._fields, *((str(round(value, 5)) for value in row) for row in curve)]
    return "".join(",".join(row) + "\n" for row in rows)


def _made_from(trainer: Trainer, curve: list[Progress], out: Path) -> Iterator[Path]:
    """The folder's files that hold nothing but what the restored checkpoint does."""
    with suppress(InputError):
        found = load_tensors(out / _WEIGHTS, "weights")[0]
        weights = trainer.agent.weights().items()
        if all(np.array_equal(found.get(name, ()), tensor) for name, tensor in weights):
            yield out / _WEIGHTS
    with suppress(InputError):
        if read_text(out / _CURVE, 1000) == _as_csv(curve):
            yield out / _CURVE


def _restore(
    asked: TrainSettings, code: Code | None, checkpoint: Path
) -> tuple[Trainer, list[Progress]]:
    arrays, notes = load_tensors(checkpoint, "checkpoint")
    damaged = InputError(f"{checkpoint}: damaged: it does not hold a whole run")
    try:
        first = {"features": False, "observation_version": 0}  # where format 1 is silent
        before = TrainSettings.model_validate(first | json.loads(notes["settings"]))
    except (LookupError, ValueError, TypeError):
        raise damaged from None
    always = {"method", "regime", "suite", "seed", "reward", "filter", "filter_setting"}
    given = asked.model_fields_set - {"format", "steps"} | always
    cures = [
        f"give no --{name.replace('_', '-')}" if was in (None, ()) else f"give {as_flag(name, was)}"
        for name, was in before
        if name in given and was != getattr(asked, name)
    ]
    if cures:
        raise InputError(f"{checkpoint} was trained with other settings: {', and '.join(cures)}")
    steps = asked.steps if "steps" in asked.model_fields_set else before.steps
    trainer = Trainer(before.model_copy(update={"steps": steps}), code)
    trainer.trained_on |= {*notes["trained_on"].split(", ")} if "trained_on" in notes else set()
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
