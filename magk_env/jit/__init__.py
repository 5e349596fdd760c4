"""Compiling with Numba. All use of its private API is in this folder."""

from magk_env.jit.kernels import Floats, Integers, Record, Records, call, inline, kernel

__all__ = ["Floats", "Integers", "Record", "Records", "call", "inline", "kernel"]
