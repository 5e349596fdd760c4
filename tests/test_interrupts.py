"""Ctrl-C raises KeyboardInterrupt, wherever it strikes."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from magk_env import MagkError
from magk_env.envs import batch
from magk_env.geometry.motion import make_pose
from magk_env.jit import kernel
from magk_env.jit.waiting import checkpoint, interruptibly

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it sends signals")

# In a process of its own, since a fault here is a crash.
STORM = """
import sys, time
from magk_baselines import CbfQp, Nmpc, Planner, Tracker
from magk_env import fly, parallel_env
from magk_safety import Gatekeeper, Links
from worlds import cylinder, straight

world = straight(obstacles=[cylinder(9, 5, 2)], leader={"start": [0] * 3, "segments": [[9, 0, 0]]})
swarm = Gatekeeper(parallel_env("swarm/0"))
works = [swarm.reset, lambda: fly(Gatekeeper(parallel_env(world), links=Links()), Tracker())]
works += [lambda make=make: fly(parallel_env(world), make()) for make in (CbfQp, Nmpc, Planner)]
for work in works:
    work()
    for _ in range(12):
        try:
            print("working", flush=True)
            until = time.monotonic() + 20
            while time.monotonic() < until:
                work()
            sys.exit(f"work {works.index(work)} swallowed Ctrl-C")
        except KeyboardInterrupt:
            pass
"""


def test_no_work_crashes_on_ctrl_c_or_swallows_it():
    options = {"cwd": Path(__file__).parent, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", STORM], **options) as child:
        random, sent = np.random.default_rng(0), 0
        for _ in child.stdout:
            time.sleep(random.uniform(0.001, 0.03))
            child.send_signal(signal.SIGINT)
            sent += 1
    assert (child.returncode, sent) == (0, 60)


@pytest.mark.parametrize("nested", [False, True])
def test_python_may_not_call_a_kernel_that_returns_a_named_tuple(nested):
    def alone(x):
        return make_pose(x, x, x, x)

    def inside(x):
        return 1, make_pose(x, x, x, x)

    posed = kernel(inside if nested else alone)
    for _ in range(2):
        with pytest.raises(TypeError, match="Python may not call"):
            posed(0.0)


def test_ctrl_c_does_not_wait_for_the_compiler_but_stops_it():
    released, stopped = threading.Event(), threading.Event()

    def compile_slowly():
        os.kill(os.getpid(), signal.SIGINT)
        released.wait(60)
        with pytest.raises(KeyboardInterrupt):
            checkpoint()
        stopped.set()

    with pytest.raises(KeyboardInterrupt):
        interruptibly(compile_slowly)
    released.set()
    assert stopped.wait(60)


def test_a_large_batch_can_be_interrupted_inside_a_step(monkeypatch):
    env, work = gymnasium.make_vec("Formation-v0", 5000, suite="gate", threads=1), batch.Batch._work
    actions, stepped = np.zeros(env.action_space.shape), []

    def interrupted(self, step, queue):
        work(self, step, queue)
        stepped.append(self.teams.progress["step"].sum())
        raise KeyboardInterrupt

    env.reset(seed=0)
    with monkeypatch.context() as patch:
        patch.setattr(batch.Batch, "_work", interrupted)
        with pytest.raises(KeyboardInterrupt):
            env.step(actions)
    assert 0 < stepped[0] < 2500
    with pytest.raises(MagkError, match=r"call reset\(\)"):
        env.step(actions)
    env.reset(seed=0)
    assert (env.step(actions)[1] > 0).all()
