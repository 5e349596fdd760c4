"""Compiled functions that only kernels can call, made callable from a test."""

from magk_env.geometry import dubins2d, obstacles, spacing
from magk_env.geometry.contact import CONSTANT
from magk_env.jit import kernel


def returning(kind, function):
    """A named tuple leaves the kernel as a plain one."""

    @kernel
    def plain(arguments):
        return function(*arguments)[:]

    return lambda *arguments: kind(*plain(arguments))


planar_curve = returning(dubins2d.Curve, dubins2d.planar_curve)
shortest_curve = returning(dubins2d.Curve, dubins2d.shortest_curve)
surface = returning(obstacles.Surface, obstacles.surface)


@kernel
def first_meeting(vehicle, kept, one, other, start, end):
    return spacing.aircraft_contact(vehicle, kept, one, other, start, end, CONSTANT)
