"""Calls from Python into kernels and the compiler stay open to Ctrl-C."""

import os
import signal
import threading

import numba
import pytest

from magk_bench.workflows.compiling import blank_arguments
from magk_env import fly, parallel_env
from magk_env.geometry.motion import make_pose
from magk_env.jit import kernel
from magk_env.jit.kernels import is_compiled
from magk_env.jit.waiting import checkpoint, interruptibly
from magk_safety import Gatekeeper
from magk_safety.filters.step import finish_step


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


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
def test_ctrl_c_does_not_wait_for_the_compiler_but_stops_it():
    released, stopped = threading.Event(), threading.Event()

    def compile_slowly():
        os.kill(os.getpid(), signal.SIGINT)
        assert released.wait(60)
        with pytest.raises(KeyboardInterrupt):
            checkpoint()
        stopped.set()

    with pytest.raises(KeyboardInterrupt):
        interruptibly(compile_slowly)
    released.set()
    assert stopped.wait(60)


def test_what_is_compiled_ahead_is_what_a_flight_calls():
    fly(Gatekeeper(parallel_env("paper/0")), lambda _: [0, 0, 1])
    assert finish_step.entry.signatures == [tuple(map(numba.typeof, blank_arguments()))]
    assert is_compiled(finish_step, *blank_arguments())
    assert not is_compiled(finish_step, *blank_arguments()[:-1], 0)
