"""Finding that a log is in other units or axes than the model's, which no wind or lag explains."""

import numpy as np

from magk_env.jit import Floats

_CLEARLY = 0.5  # how much better a reading must agree with the log, on a scale from -1 to 1
_STRETCH = 1.6  # by which distances may differ from those commanded; a wind cannot come near it


def other_convention(states: Floats, controls: Floats, dt: float) -> str | None:
    """What is amiss and how to mend it, if anything is. Controls are turn rate, climb and speed."""
    moves, given = np.diff(states[..., :3], axis=0), states[..., 3]
    ground, (turn, climb, speed) = moves[..., 0] + 1j * moves[..., 1], np.moveaxis(controls, -1, 0)
    in_radians = np.radians(given)
    readings = {
        "": given,
        "in degrees: give np.radians(heading)": in_radians,
        "from a compass: give π/2 - heading": np.pi / 2 - given,
        "in degrees from a compass: give np.radians(90 - heading)": np.pi / 2 - in_radians,
        "clockwise: give -heading": -given,
        "in degrees, clockwise: give np.radians(-heading)": -in_radians,
    }
    agreement = {
        name: float(np.cos(np.angle(ground) - headings[:-1]).mean())
        for name, headings in readings.items()
    }
    best = max(agreement, key=agreement.__getitem__)
    if agreement[best] > max(agreement[""] + _CLEARLY / 2, _CLEARLY):
        return f"its headings seem to be {best}, so that they are radians from x towards y"
    if _likeness(np.diff(np.unwrap(given, axis=0), axis=0), turn) < -_CLEARLY:
        return "it turns against its commands. A positive turn is to the left, from x towards y"
    if _likeness(moves[..., 2], np.sin(climb)) < -_CLEARLY:
        return "it climbs against its commands. A positive climb is up, as z is"
    ratio = abs(ground).sum() / (speed * np.cos(climb) * dt).sum()
    if not 1 / _STRETCH < ratio < _STRETCH:
        return (
            f"it covers {ratio:.2g} times the distance that was commanded. Give places in metres, "
            f"once in each step of {dt:g} s"
        )
    return None


def _likeness(one: Floats, other: Floats) -> float:
    """The cosine of the angle between them."""
    return float((one * other).sum() / max(np.linalg.norm(one) * np.linalg.norm(other), 1e-300))
