"""What the leaderboard's pages say, besides their figures."""

from magk_env.worlds.suites import BUILT_IN

INTRODUCTION = (
    "Followers try to hold formation with a leader among obstacles. The formation error is their "
    "mean distance from their slots, so lower is better. A method is a policy, alone or behind a "
    "safety filter. Methods are ranked in divisions, by what the policy is shown, and with no "
    "filter apart. A filter knows the mission in every division."
)
UNSOLVED = (
    "The gap is how far the best safe method's error exceeds that of hindsight, which optimises "
    "each whole flight beforehand. The hardest suite is first. The other columns have the best "
    "method of each kind, with its own gap. One with no map acts on observations alone."
)
LEGEND = (
    "A number is the formation error in metres of a method that was safe in every world of that "
    "suite. Those in bold share the first rank.",
    "A count, such as 92/100 safe, is of the episodes with no violation. An empty cell means that "
    "the method was not entered on that suite. The project leaves out any baseline that would take "
    "over an hour of one core there.",
    "Methods are listed by the number of suites on which they were always safe, then by their "
    "share of safe episodes, and then by error.",
    "Observation version 0 shows obstacles and the team, 1 adds the wind, and 2 adds traffic and "
    "range rays.",
    "With several training seeds, the error is their interquartile mean, and a count is over all "
    "of them. A single seed says nothing of how much another would differ. Training steps "
    "are those of one follower, summed over followers, and training crashes are the episodes "
    "with a violation. Both are for the seed that had most.",
    "The row hindsight is not ranked. It optimises each whole flight beforehand, knowing the wind "
    "to come. Its error is the best known, and no proven bound.",
)
DETAILS = (
    "Rows are ranked by their share of safe episodes, then by formation error. Those that a paired "
    "test cannot tell apart share a rank. Brackets are 95% "
    "intervals, over the worlds and any training seeds. Clearance and separation are the least in "
    "any world, in continuous time, the leader included. A decision is one follower's policy and "
    "filter at one step, called from Python."
)
FIGURES = (
    "Cost is the number of steps with a violation in an episode, summed over followers.",
    "Return is an episode's sum of the usual reward, which is 1 in the slot and 1/2 a turn radius "
    "from it.",
    "Intervention rate is the share of actions that the filter changed, and size is the mean "
    "distance by which it changed them. Actions run from -1 to 1 on three axes.",
    "Control effort is the mean of turn² + climb², each as a share of its limit. Roughness is the "
    "mean change of turn, climb and speed from one step to the next.",
    "Counts are what the policy and the filter report, such as solver failures.",
)
METHODS = {
    "tracker": "Pursues its slot, and avoids nothing",
    "single-file": "Joins the leader's path, and stays on it",
    "random": "Uniform random actions",
    "cbf-qp": "A quadratic program with control barrier functions. As a policy it follows a route "
    "round the obstacles; after a plus sign it filters another policy",
    "nmpc": "Nonlinear model predictive control, along that route",
    "planner": "A beam search over motion primitives, with a receding horizon",
    "ppo": "One network for all followers, trained behind gatekeeper with a penalty for each "
    "intervention",
    "ppo-unpenalised": "The same network, trained behind gatekeeper with no such penalty",
    "ppo-penalty": "The same network, trained with no filter and a fixed penalty for violations",
    "ppo-lagrangian": "The same network, trained with no filter and a Lagrange multiplier on "
    "violations",
    "ppo-hard": "The same network, trained with no filter and a heavy penalty for violations, on "
    "narrows and intruders alone",
    "mappo": "Followers exchange learned messages. It was trained behind gatekeeper with a "
    "centralised critic, on narrows and intruders alone",
    "hindsight": "The whole flight, optimised beforehand",
    "gatekeeper": "A filter that always holds a checked way back onto the leader's path",
    "backup-cbf": "A filter that changes an action as little as keeps a backup policy safe",
    "predictive": "A filter that solves for the nearest plan that ends in a safe set",
    "shield": "A filter that passes an action only if a circling backup can follow it",
}
UNRANKED = "Not ranked: other settings, partial runs, references and weights trained on this suite"
QUOTED_TITLE = "Quoted from the paper (arXiv 2511.19691), on its own worlds"

ADDING = (
    "A policy gives each follower an action of three numbers: turn, climb and speed. Its form "
    "decides its division. A function or a torch module of one follower's observation is in the "
    "observation division, and one of the whole team's observations is in the team division. A "
    "class with reset(mission, seed) and act(team) is in the map division. "
    "In the folder of this page, score your policy on a suite, check the result against its "
    "flights, and make the pages again. Tune and train on training worlds only."
)
ADDING_COMMANDS = """\
magk bench --suite paper --policy mine.py:Mine --out results/mine.json --flights out/mine
magk verify results/mine.json
magk leaderboard ."""
PUBLISHING = (
    "To join the project's leaderboard, open a pull request with the result, the pages, and links "
    "to your code and flights. In the manual, docs/how-to/scoring.md has the rules, and "
    "says why they differ from the paper's."
)

_KINDS = {
    "paper": "Two followers climb through a field of 25 cylinders, as in the paper",
    "dense": "Four followers, among cylinders twice as wide",
    "city": "Two air taxis, among 100 city blocks",
    "gate": "Two small drones pass through one window in a wall",
    "swarm": "32 followers, in the paper's field",
    "windy": "The paper's field, with gusts of up to a tenth of top speed, and noisy sensors",
    "traffic": "The paper's field, with eight other aircraft that cross, meet, overtake or hover",
    "narrows": "Six followers squeeze through three walls with two windows each, on one level",
    "intruders": "Seven intruders stray within declared volumes over the slots; about half chase",
    "transfer": "Canyons, beams, hills, a tower and bridges, with other vehicles and team sizes, "
    "none of which any training suite has",
}


def about_suite(name: str) -> str:
    if name not in BUILT_IN:
        return "A suite that is not built in"
    kind = BUILT_IN[name].kind
    return _KINDS[kind] if name == kind else f"Training worlds like those of {kind}"
