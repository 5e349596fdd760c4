"""The public names, and that the baselines use no others."""

import ast
import importlib
import inspect
import re
from pathlib import Path

import gymnasium

import magk_baselines
import magk_env
import magk_env.kernels
import magk_safety
from magk_env import Mission
from paths import ROOT
from worlds import straight

NAMED_TUPLE = "_asdict", "_fields", "_make", "_replace"
API = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")


def nodes_of(package):
    folder = Path(importlib.import_module(package).__path__[0])
    for path in folder.rglob("*.py"):
        module = ".".join(path.relative_to(folder.parent).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield module, node


def test_stored_specs_find_their_environments():
    for name, module in {
        "Formation": "magk_env.envs.gym",
        "SafeFormation": "magk_safety.batch",
    }.items():
        importlib.import_module(module)
        assert gymnasium.spec(f"{name}-v0").entry_point == f"{module}:{name}"
        assert gymnasium.spec(f"{name}-v0").vector_entry_point == f"{module}:{name}Vector"


def test_the_exported_names():
    """Each is a promise. Add to them with care, and never take one away."""
    exported = {
        "magk_env": "EndlessSuite Flight InputError MagkError Mission Policy PolicyInputs "
        "Scenario Snapshot Suite Toolkit "
        "Transition dubins_path env fly generate_scenario load_scenario "
        "load_suite observation_fields parallel_env show with_traffic with_wind",
        "magk_env.formations": "column grid line wedge",
        "magk_env.kernels": "SEGMENT Airborne Control Floats Integers Pose Record Records Teams "
        "World aircraft_gap call first_hit first_meeting flown in_threads inline kernel lay "
        "next_team obstacle_gap pose_at read_pose to_body to_control traffic_gap turn_limit "
        "world_of write_action write_pose",
        "magk_env.crazyflie": "Crazyflies FlightAbortedError Quadrotors",
        "magk_safety": "Commitment Filter Filtered Gatekeeper Links Lookahead NoGuaranteeError "
        "ReferenceFilter SafetyFilter fit_bounds fit_tracking",
        "magk_baselines": "BackupCbfFilter CbfFilter CbfQp Mappo Nmpc Planner Ppo "
        "PredictiveFilter Random Shield SingleFile Tracker",
        "magk_baselines.sb3": "FollowerVecEnv",
        "magk_bench": "evaluate",
        "magk_bench.testing": "check_filter check_policy",
    }
    for module, names in exported.items():
        assert importlib.import_module(module).__all__ == names.split()
        listed = API.partition(f"## `{module}`\n")[2].partition("\n## ")[0]
        firsts = " ".join(re.findall(r"^\| ([^|]*)", listed, re.MULTILINE))
        firsts += listed.rpartition("|")[2]  # what has no docstring comes below the table
        assert sorted(re.findall(r"`(\w+)[^`]*`", firsts)) == sorted(names.split()), module


def test_the_trainer_reaches_the_environment_through_public_names_alone():
    """Besides those it may use what writes files, reports errors and compiles its features."""
    helpers = "magk_baselines.ppo.", "magk_env.errors", "magk_env.files.", "magk_env.jit"
    names = {
        "magk_env": magk_env.__all__,
        "magk_safety": magk_safety.__all__,
        "magk_env.worlds.suites": [
            "BUILT_IN",
            "ENDLESS",
            "built_in",
            "is_endless",
            "overlapping_tests",
        ],
    }
    trainer = re.compile(r"magk_baselines\.ppo\.(?!policy|tensors)")  # those fly and store weights
    for module, node in nodes_of("magk_baselines"):
        if not trainer.match(module):
            continue
        if isinstance(node, ast.Import):
            assert not any(each.name.startswith("magk") for each in node.names), module
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("magk"):
            allowed = all(each.name in names.get(node.module, ()) for each in node.names)
            assert allowed or node.module.startswith(helpers), f"{module}: {node.module}"
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
            pythons = "_replace", "_fields", "__init__"
            assert node.attr[0] != "_" or node.attr in pythons, f"{module}: {node.attr}"
            assert node.attr not in ("unwrapped", "world"), f"{module}: {node.attr}"


def test_the_controllers_and_the_rival_filters_use_public_names_alone():
    manual = (ROOT / "docs/how-to/policies.md").read_text(encoding="utf-8")
    mission = Mission(straight())
    undocumented = {
        name
        for each in (mission, mission.leader, mission.snapshot(0, mission.slots()))
        for name in dir(each)
        if not re.search(rf"\b{name}\b", manual) and name not in ("count", "index", *NAMED_TUPLE)
    } | {"segments", "limits"}
    public = {each.__name__: each.__all__ for each in (magk_env, magk_env.kernels, magk_safety)}
    public["magk_baselines.simple"] = magk_baselines.__all__
    waiting = [f"magk_baselines.{each}" for each in ("cbf", "nmpc", "backups", "shield")]
    seen = set()
    for name in waiting:
        seen.add(name)
        for node in ast.walk(ast.parse(inspect.getsource(__import__(name, fromlist="_")))):
            if isinstance(node, ast.Import):
                assert not any(each.name.startswith("magk") for each in node.names), name
            elif isinstance(node, ast.ImportFrom) and node.module in public:
                assert {each.name for each in node.names} <= {*public[node.module]}, name
            elif isinstance(node, ast.ImportFrom) and node.module.startswith("magk"):
                assert node.module.startswith("magk_baselines."), name
                waiting += {node.module} - seen
            elif isinstance(node, ast.Attribute) and ast.unparse(node.value) not in (
                "self",
                "super()",
            ):
                owner = ast.unparse(node.value)
                if not owner.endswith("world"):  # which `magk_env.kernels` describes
                    assert node.attr not in undocumented, f"{name} reads {node.attr}"
                assert node.attr != "world" or "mission" not in owner, name
                assert node.attr[0] != "_" or node.attr in NAMED_TUPLE, f"{name} reads {node.attr}"
    assert {"magk_baselines.common.route", "magk_baselines.cbf.barriers"} < seen
