"""Who hears whom, worked out from the observations alone: each shows where the leader is."""

import numpy as np

from magk_baselines.ppo.layout import NOW
from magk_env import observation_fields
from magk_env.jit import Floats

RANGE = 3.0  # turn radii
MOST_NEIGHBOURS = 32
# A link has the speaker's row less the hearer's, and 1 if it is in use. Its geometry follows: the
# speaker's place and heading as the hearer sees them, and 1 if their mirrors agree or else -1.
OFFSET, IN_USE, GEOMETRY, LINK = 0, 1, 2, 8


def links_of(observations: Floats, sides: Floats, most: int) -> Floats:
    """From (teams, followers, numbers) to (teams × followers, most, LINK), the nearest first."""
    fields, (teams, followers, _) = observation_fields(observations), observations.shape
    leader, sides = fields["leader_path"][..., NOW, :], sides.reshape(teams, followers, 1)
    turns = fields["slot_heading"] @ [1, 1j]  # from each one's frame to the leader's; 0 if absent
    places = -(leader[..., :2] @ [1, 1j]) * turns.conj()
    level = (places[:, None] - places[..., None]) * turns[..., None]
    up = leader[..., 2, None] - leader[:, None, :, 2]
    headings = turns[..., None] * turns[:, None].conj()

    apart = np.where((headings != 0) & ~np.eye(followers, dtype=bool), np.hypot(abs(level), up), 9)
    nearest = apart.argsort(axis=-1, kind="stable")[..., :most]
    rows = np.arange(followers)
    columns = [
        np.broadcast_to(rows - rows[:, None], apart.shape),
        apart < RANGE,
        *(level.real, level.imag * sides, up),
        *(headings.real, headings.imag * sides),
        sides * sides.swapaxes(1, 2),
    ]
    links = np.zeros((teams, followers, most, LINK), np.float32)
    for index, column in enumerate(columns):
        links[..., : nearest.shape[-1], index] = np.take_along_axis(column, nearest, axis=-1)
    return (links * links[..., IN_USE, None]).reshape(teams * followers, most, LINK)
