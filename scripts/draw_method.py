"""Draw the manual's diagram of a commitment: python scripts/draw_method.py

The curves are the filter's own, for a follower whose policy flies straight on at an obstacle.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from magk_env import Mission, Scenario, Snapshot
from magk_env.drawing import scene
from magk_env.drawing.figure import save_figure
from magk_safety import Commitment, SafetyFilter

SIDE, OBSTACLE, RADIUS = 12, (44, 13), 5  # metres
WORLD = {
    "separation": 1,
    "offsets": [[-3, SIDE, 0]],
    "vehicle": {"turn_radius": 10, "climb_deg": [-15, 20], "speed": [0.8, 1]},
    "leader": {"start": [0, 0, 0], "segments": [[90, 0, 0]]},
    "obstacles": [{"type": "cylinder", "center": OBSTACLE, "radius": RADIUS}],
}
HORIZON = 15  # seconds of two steps each, for which the policy plans
MOMENTS: dict[float, str] = {
    4: "1. All is well. The follower flies the policy's action, and renews its commitment.",
    28: "2. An obstacle lies ahead, so the switch can move no later. The action still flies.",
    39: "3. No valid commitment begins with the action. The follower flies its backup.",
}
BLUE = scene.colour(0)


class StraightOn:
    def reset(self, mission: Mission, seed: int | None) -> None:
        pass

    def act(self, team: Snapshot) -> np.ndarray:
        return np.array([[-3 * team.states[0, 3], 0, 1]])

    def plan(self, steps: int) -> np.ndarray:
        return np.tile([0.0, 0, 1], (1, min(steps, 2 * HORIZON - 1), 1))


def label(axes: Axes, words: str, place: np.ndarray, up: float, colour: str = "black") -> None:
    at = place[0], place[1]
    axes.annotate(words, at, (0, up), "data", "offset points", c=colour, ha="center", va="center")


def draw(axes: Axes, now: float, held: Commitment, trail: np.ndarray, named: bool) -> None:
    switch, merge = max(held.switch_time, now), held.merge_time
    parts = [(now, switch), (switch, merge), (merge, merge + 90)]
    nominal, join, path = (held.states(np.linspace(*part, 99)) for part in parts)
    axes.add_patch(Circle(OBSTACLE, RADIUS, color=scene.OBSTACLE))
    axes.axhline(0, color=scene.LEADER, lw=1)
    axes.plot(*trail.T[:2], color=BLUE, lw=0.8, alpha=0.5)
    axes.plot(*nominal.T[:2], color=BLUE, lw=3)
    axes.plot(*join.T[:2], color=scene.COMMITMENT, lw=3)
    axes.plot(*path.T[:2], color=scene.COMMITMENT, lw=3, ls=(0, (2, 1)))
    for (x, y, _, heading), colour in (trail[-1], BLUE), ((now, 0, 0, 0), scene.LEADER):
        dart = complex(x, y) + 2 * np.exp(1j * heading) * np.array([1, -0.5 + 0.5j, -0.5 - 0.5j])
        axes.fill(dart.real, dart.imag, color=colour, zorder=3)
    if switch > now:
        axes.plot(*join[0, :2], "o", mfc="white", mec="black", zorder=4)
        label(axes, "switch", join[0], 13)
    if switch < now + HORIZON - 1:
        wanted = join[0, :2] + np.outer([0, now + HORIZON - switch], [1, 0])
        axes.plot(*wanted.T, color=scene.VIOLATION, lw=2, ls=":")
        label(axes, "rejected", wanted[1] + [3.5, 0], 0, scene.VIOLATION)
    if named:
        label(axes, "follower", trail[-1], 17, BLUE)
        label(axes, "leader", np.array([now, 0]), 17)
        label(axes, "nominal", nominal[55], -12, BLUE)
        label(axes, "obstacle", np.array(OBSTACLE), 0)
        label(axes, "backup: a join …", join[50] - [9, 0, 0, 0], -8, scene.COMMITMENT)
        label(axes, "… then the leader's path, for ever", np.array([62, 0]), 13, scene.COMMITMENT)
    axes.set(xlim=(-5, 80), ylim=(-2.5, 19), aspect="equal")
    axes.axis("off")


def main() -> None:
    mission, policy = Mission(Scenario.from_dict(WORLD)), StraightOn()
    gate, trail = SafetyFilter(mission, policy), [mission.start()]
    figure = Figure(figsize=(8.6, 7.4), layout="constrained")
    panels = dict(zip(MOMENTS, figure.subplots(len(MOMENTS)), strict=True))
    for step in range(mission.steps):
        actions = gate.filter(trail[-1], policy.act(mission.snapshot(step, trail[-1])))
        if axes := panels.get(now := step * mission.dt):
            held = gate.commitments()[0]
            assert held
            draw(axes, now, held, np.array(trail)[:, 0], now == min(MOMENTS))
            axes.set_title(MOMENTS[now], loc="left", fontsize="medium")
            assert bool(gate.reasons()[0]) == (now == max(MOMENTS)), "a title is untrue"
        trail.append(mission.advance(trail[-1], actions))
    save_figure(figure, "docs/images/method.png")


if __name__ == "__main__":
    main()
