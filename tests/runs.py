"""Helpers for tests of `magk bench` and of its files."""

import json

from worlds import cylinder, straight


def save_worlds(folder):
    """Four, in each of which the tracker alone hits a cylinder."""
    for index in range(4):
        straight(obstacles=[cylinder(25 + 3 * index, 6, 3)]).save(folder / f"{index}.json")


def edit(path, keys, change):
    table = place = json.loads(path.read_text())
    for key in keys[:-1]:
        place = place[key]
    place[keys[-1]] = change(place[keys[-1]])
    path.write_text(json.dumps(table))
