"""Show that the tests of the guarantee need each safety check: python scripts/remove_checks.py

Each check is removed in turn from a copy of the source, and test_guarantee.py must fail.
So must the test of each margin without any one of its terms.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
VALIDATION, BACKUP = "magk_safety/core/validation.py", "magk_safety/core/backup.py"
HOLDING, TUBE = "magk_safety/core/holding.py", "magk_env/tracking/tube.py"
CONTACT, SPACING = "magk_env/geometry/contact.py", "magk_env/geometry/spacing.py"

# name: (file, the check, what takes its place)
CHECKS = {
    "obstacles on the nominal": (
        VALIDATION,
        "= solid_met(airspace, segments, start, end, True)",
        "= NEVER, -1",
    ),
    "aircraft on the nominal": (VALIDATION, "        if met < time:", "        if False:"),
    "obstacles on the join": (VALIDATION, "if hit < NEVER:", "if False:"),
    "aircraft on the join": (VALIDATION, "[row].merge)) < NEVER", "[row].merge)) < 0"),
    "others' later joins": (VALIDATION, "max(merge, board.terms[row].merge)", "merge"),
    "the broad phase's reach": (
        "magk_safety/core/broad_phase.py",
        "first, radius + distance",
        "first, distance",
    ),
    "the leader": ("magk_safety/core/commitments.py", "owner != NOBODY", "owner >= 0"),
    "lags": (VALIDATION, "and lags_conflict(", "and False and lags_conflict("),
    "lags where the path crosses": (BACKUP, "(spacing, longest)", "(spacing, longest)[[0, -1]]"),
    "the drift margin": (
        HOLDING,
        "= drift_tube(vehicle",
        "= Tube(0.0, 0.0, 0.0) or drift_tube(vehicle",
    ),
    "the path's clearance": (BACKUP, "if solid >= 0:", "if False:"),
    "a safe ending": (
        "magk_env/leader/ending.py",
        "clearance = self._clearance(",
        "clearance = math.inf or self._clearance(",
    ),
    "a join's climb limit": (
        "magk_safety/core/joins.py",
        "if abs(rise) > 1e-12",
        "if False and abs(rise) > 1e-12",
    ),
    "a stem's conflicts": ("magk_safety/core/joins.py", "if ahead.cause == VALID else 0", ""),
    "a stem that is not yet checked": (
        "magk_safety/core/joins.py",
        "candidate, stem.checked)",
        "candidate, stem.time)",
    ),
    "a solid's box": ("magk_env/geometry/index.py", "corridor.width + solid.disc", "solid.disc"),
    "a sweep's heights": (CONTACT, "if sweep.end - sweep.start > first.remaining:", "if False:"),
    "finite actions": (
        "magk_safety/core/algorithm.py",
        "Verdict(NOT_FINITE, -1)",
        "Verdict(VALID, -1)",
    ),
    "the time between samples": (CONTACT, "3e-16 * abs(time)", "0.5"),
    "the states given": ("magk_safety/filters/step.py", "<= _MISMATCH", "<= 1e300"),
}
WIND_CHECKS = {
    "the tube's growth": (TUBE, "tall, growth, rate)", "tall, growth, rate / 9)"),
    "the other's tube": (VALIDATION, "terms.since, start)", "start, start)"),
    "the nominal's reserve": (
        "magk_safety/core/nominal.py",
        "if keeps_reserve(airspace.backup.holding) else",
        "if False else",
    ),
    "the joins' reserve": (HOLDING, "leader.limits._replace(speed_min=leader.speed)", "vehicle"),
    "the reckoned heading": (
        HOLDING,
        "terms.heading if holding.kind == TRACKING else state[3]",
        "state[3]",
    ),
}
TERMS = {
    "the nose": (TUBE, "wide = nose_error + ", "wide = "),
    "wind on the nose": (TUBE, "_settled(drift * dt,", "_settled(0.0,"),
    "noise on the nose": (TUBE, "correction * dt, bounds.position)", "correction * dt, 0.0)"),
    "heading noise": (TUBE, "(bounds.heading + 10 * ROUNDING)", "10 * ROUNDING"),
    "the swing": (TUBE, " + 2 * nose * math.sin(crab / 2)", ""),
    "a turn in the crab": (TUBE, "swing = nose * turn", "swing = 0.0"),
    "a switch inside a step": (TUBE, "correction + swerve\n", "correction\n"),
    "the sag": (TUBE, "    sag = (", "    sag = 1e-9 or ("),
    "vertical wind": (TUBE, "height_error = lift * dt + ", "height_error = "),
    "vertical noise": (TUBE, "lift * dt + bounds.position", "lift * dt"),
    "a change of climb": (TUBE, " + (rises[1] - rises[0]) * dt / 4", ""),
}
MEASUREMENTS = {
    "a height taken for the leader's": (TUBE, " + snap + rounding", " + rounding"),
    "setting an outlier aside": (
        "magk_safety/core/measurement.py",
        "    return not is_alone",
        "    return True",
    ),
    "setting a run of false fixes aside": (
        "magk_safety/core/measurement.py",
        "history.doubts >= short_run(world) and",
        "history.doubts >= 1 and",
    ),
    "a move that cannot have been made": (
        "magk_safety/core/measurement.py",
        "history.believed < 2 or",
        "True or",
    ),
}
MARGINS = {
    "the drift's growth": ("magk_env/tracking/drift.py", "/ soonest)", "/ soonest / 99)"),
    "an ellipsoid's width": (SPACING, "spacing.wide + wide,", "spacing.wide + 1e-9,"),
    "an ellipsoid's height": (SPACING, "spacing.tall + tall)", "spacing.tall)"),
}
BY_AXIS = {
    "a margin's width": (CONTACT, "margin.wide - less, margin.tall", "0.0, margin.tall"),
    "a margin's height": (CONTACT, "margin.wide - less, margin.tall", "margin.wide - less, 0.0"),
    "the corridor's width": (CONTACT, " + margin.wide + TOLERANCE", " + TOLERANCE"),
}
BOUNDS, JOINS = "magk_env/tracking/bounds.py", "magk_safety/core/joins.py"
REFERENCE = {
    "across, from obstacles": (BOUNDS, "bounds.across, bounds.vertical)", "0.0, bounds.vertical)"),
    "vertical, from obstacles": (BOUNDS, "bounds.across, bounds.vertical)", "bounds.across, 0.0)"),
    "across, from aircraft": (BOUNDS, " + across**2", ""),
    "along, from aircraft": (BOUNDS, "sqrt(along**2 + ", "sqrt("),
    "vertical, from aircraft": (BOUNDS, "wide, vertical + ", "wide, "),
    "being late in a turn": (BOUNDS, " + 2 * across * bent", ""),
    "being late in a climb": (BOUNDS, " + along * math.sin(steepest)", ""),
    "the reference's own drift": (BOUNDS, "wide=tube.wide + wide", "wide=wide"),
    "the wider tube": (BACKUP, "world.spacing, holding.spread", "world.spacing, holding.tube"),
    "the nominal's acceleration": (
        "magk_safety/core/speeds.py",
        "if abs(wanted",
        "if 0 * abs(wanted",
    ),
    "a lead-in's acceleration": (JOINS, "climb, speed_in(ramp, step))", "climb, ramp.goal)"),
    "a join's acceleration": (JOINS, "shortest = max(shortest, ramped)", "pass"),
    "acceleration at a switch": (JOINS, "    if stem.used:\n", "    if False:\n"),
    "rounding in a speed": (HOLDING, "mission.dt - rounding", "mission.dt"),
}
TRAFFIC, ANNOUNCING = "magk_env/geometry/traffic.py", "magk_safety/filters/announcing.py"
TRACKS = {
    "traffic on the nominal": (
        VALIDATION,
        "= first_traffic(airspace, alone(",
        "= (NEVER, -1) if end > -1 else first_traffic(airspace, alone(",
    ),
    "traffic on the join": (
        VALIDATION,
        "track, start, merge, easing",
        "track, start, merge if end < NEVER else start, easing",
    ),
    "traffic on the path": (VALIDATION, "and merge < end:", "and merge < 0:"),
    "a margin from traffic": (
        VALIDATION,
        "Berth(1.0, tube.wide, tube.tall)",
        "Berth(1.0, 0.0, 0.0)",
    ),
    "a track's own speed": (TRAFFIC, "node.speed / 2", "0.0"),
    "a whole lap": (TRAFFIC, "math.tau / abs(", "1 / abs("),
    "the leader past its goal": (BACKUP, "if track >= 0:", "if False:"),
    "an announcement's leader": (
        "magk_env/filters/announcements.py",
        "if time < NEVER else",
        "if False else",
    ),
    "an announcement's followers": (ANNOUNCING, "items() if time < NEVER", "items() if time < 0"),
    "the fixed reference": ("magk_safety/filters/reference.py", "if time < NEVER:", "if False:"),
}
REPORTS = "magk_env/reports.py"
STRAYS = {
    "the whole volume": (TRAFFIC, "grown(spacing, node.stray)", "spacing"),
    "a volume's box": (TRAFFIC, "node.reach + node.slack + margin", "node.reach + margin"),
    "a fix's growth": (TRAFFIC, "(0.0, 0.0, 0.0), rate)", "(0.0, 0.0, 0.0), 0.0)"),
    "a fix's age": (TRAFFIC, " + rate * abs(time - fix.time)", ""),
    "a fix's error": (TRAFFIC, "rate), fix.error + ", "rate), "),
    "a fix that is too far": (REPORTS, "<= stray + error + slack", "<= math.inf"),
    "a fix that is too fast": (REPORTS, "is_inside and moved <=", "is_inside and 0 <="),
    "the step being flown": (ANNOUNCING, "if has_flown and", "if False and"),
}
CLIMBS = {"a later change of climb": (SPACING, "min(steady, other_steady)", "math.inf")}
RADIO = "magk_env/crazyflie/radio"
PREFLIGHT, PILOT = f"{RADIO}/preflight.py", f"{RADIO}/pilot.py"
FIRMWARE = {
    "the first heading": (PREFLIGHT, "heading_of(fleet, drone) or 0.0", "0.0"),
    "the airframe's thrust": (PREFLIGHT, "settings.airframe or robot.airframe()", '"stock"'),
    "the commander's lock": (PILOT, "drone.send(drone.cf.commander.send_notify_setpoint_stop)", ""),
}
SENSORS = {
    "a steady variance": (PREFLIGHT, "np.ptp(history, axis=0).max()", "np.max(history)"),
    "a Flow deck's floor": (PREFLIGHT, "and not site.is_flat", "and False"),
    "a battery's sag": (f"{RADIO}/guidance.py", "SECONDS = 3.0, 5.0", "SECONDS = 3.0, 0.0"),
    "poses after reconnecting": (
        f"{RADIO}/mocap.py",
        "and drone.cf and",
        "and not drone.fault and drone.cf and",
    ),
}
ABORTS = {"the way down": (f"{RADIO}/landing.py", "if move.any():", "if False:")}
JOINT = "magk_safety/core/joint.py"
TOGETHER = {
    "a commitment for every member": (
        JOINT,
        "owner == NOBODY or is_futile",
        "owner == -9 or is_futile",
    ),
    "putting the old commitments back": (
        JOINT,
        "for row in range(len(group)):",
        "for row in range(1):",
    ),
}
TESTS = [
    (TOGETHER, ["safety/core/test_price.py", "-k", "joint"]),
    (FIRMWARE, ["env/crazyflie/test_radio.py", "-k", "bytes or suits"]),
    (
        SENSORS,
        ["env/crazyflie/test_radio.py", "-k", "sill or comes_back or (loco or sag) and uploaded"],
    ),
    (ABORTS, ["env/crazyflie/test_radio.py", "-k", "window"]),
    (CLIMBS, ["env/geometry/test_contact.py", "-k", "climb_and_dive"]),
    (CHECKS, ["safety/core/test_guarantee.py", "-k", "not wind and not reference"]),
    (WIND_CHECKS, ["safety/core/test_guarantee.py", "-k", "wind"]),
    (BY_AXIS, ["safety/core/test_margins.py", "-k", "axis"]),
    (REFERENCE, ["safety/filters/test_reference.py"]),
    (TRACKS, ["safety/filters/test_traffic.py"]),
    (STRAYS, ["safety/filters/test_strays.py"]),
    (TERMS, ["safety/core/test_tube.py"]),
    (
        MEASUREMENTS,
        ["safety/core/test_measurement.py", "-k", "outlier or taken_for or short_run or no_move"],
    ),
    (MARGINS, ["safety/core/test_margins.py", "-k", "drift"]),
]


def failure_without(
    folder: str, tests: list[str], file: str, check: str, replacement: str
) -> str | None:
    """The first test that fails without the check."""
    source = Path(folder, file)
    whole = source.read_text()
    if whole.count(check) != 1:
        sys.exit(f"{file} must have {check!r} exactly once")
    source.write_text(whole.replace(check, replacement))
    tests = [str(ROOT / "tests" / tests[0]), *tests[1:], "-xq", "--tb=line", "--episodes=2000"]
    done = subprocess.run(
        [sys.executable, "-B", "-m", "pytest", "-p", "no:cacheprovider", *tests],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": folder, "NUMBA_CACHE_DIR": folder, "COLUMNS": "300"},
        capture_output=True,
        text=True,
    )
    source.write_text(whole)
    if done.returncode > 1:
        sys.exit(f"pytest could not run {tests[0]}:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    failed = re.search(r"^FAILED .*?::(.*)", done.stdout, re.MULTILINE)
    if failed and re.search("numba|(Name|Type|Syntax|Attribute)Error", failed[1]):
        sys.exit(f"without {check!r} the code does not compile, which shows nothing")
    return failed[1][:110] if failed else None


def main(names: list[str]) -> int:
    unnoticed = 0
    with tempfile.TemporaryDirectory() as folder:
        for package in ("magk_env", "safety/magk_safety"):
            shutil.copytree(ROOT / package, Path(folder, Path(package).name))
        for checks, tests in TESTS:
            for name in (name for name in checks if name in names or not names):
                failure = failure_without(folder, tests, *checks[name])
                unnoticed += failure is None
                print(f"{name:35}{failure or 'NO TEST FAILED'}", flush=True)
    return unnoticed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
