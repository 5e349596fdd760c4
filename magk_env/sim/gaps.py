"""How near each follower is to a violation."""

import math

from magk_env.geometry.motion import pose_at, read_pose
from magk_env.geometry.nearest import nearest_solid
from magk_env.geometry.traffic import least_share
from magk_env.jit import Floats, kernel
from magk_env.sim.world import World


@kernel
def write_gaps(world: World, step: int, states: Floats, gaps: Floats) -> None:
    """Fill in rows of (clearance, separation) at the start of `step`, as in a `Transition`."""
    leader, (radius, stretch, _, _) = pose_at(world.path, step * world.dt), world.spacing
    for follower, state in enumerate(states):
        least = math.inf
        for other, theirs in enumerate(states):  # the leader takes this follower's own index
            x, y, z = leader[:3] if other == follower else (theirs[0], theirs[1], theirs[2])
            x, y, z = x - state[0], y - state[1], (z - state[2]) * stretch
            if x * x + y * y + z * z < least:  # never for one that is not in the air
                least = x * x + y * y + z * z
        gaps[follower, 0] = nearest_solid(world.scenery, read_pose(state))[0]
        gaps[follower, 1] = least_share(
            world.traffic, world.fixes, read_pose(state), step * world.dt, math.sqrt(least) / radius
        )
