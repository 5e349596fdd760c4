"""What traffic costs the planner, and what ignoring it does: python scripts/study_traffic.py

It flies the `traffic` suite. Flights go to out/flights, for magk verify.
"""

from pathlib import Path
from statistics import fmean

from rich.progress import track

from magk_baselines import Planner
from magk_env import Flight, Mission, Scenario, fly, load_suite, parallel_env
from magk_safety import Gatekeeper


class Blind(Planner):
    """It avoids obstacles and the team, but is not shown the traffic."""

    def reset(self, mission: Mission, seed: int) -> None:
        super().reset(mission.with_traffic(()), seed)


def behind_gatekeeper(world: Scenario) -> Flight:
    policy = Planner()
    return fly(Gatekeeper(parallel_env(world)), policy)


METHODS = {
    "among-traffic": behind_gatekeeper,
    "traffic-removed": lambda world: behind_gatekeeper(world.model_copy(update={"traffic": ()})),
    "blind-unfiltered": lambda world: fly(parallel_env(world), Blind()),
}


def main() -> None:
    suite, errors = load_suite("traffic"), {}
    for name, flight_of in METHODS.items():
        flights = [flight_of(world) for world in track(suite, name, transient=True)]
        for index, flight in enumerate(flights):
            flight.save(Path("out/flights", f"study-{name}", f"{index:04}.json"))
        figures = [flight.figures() for flight in flights]
        errors[name] = fmean(each.formation_error for each in figures)
        safe = sum(each.safe for each in figures)
        print(f"{name}: {safe}/{len(suite)} safe, {errors[name]:.3f} m", flush=True)
    ratio = errors["among-traffic"] / errors["traffic-removed"]
    print(f"traffic multiplies the error by {ratio:.3f}")


if __name__ == "__main__":
    main()
