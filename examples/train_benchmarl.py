"""Train BenchMARL's MAPPO behind gatekeeper. It needs `pip install benchmarl`.

The task is the compiled batch, which is far quicker than TorchRL's wrapper of the PettingZoo form.
"""

from pathlib import Path

import gymnasium
import numpy as np
import torch
from benchmarl.algorithms import MappoConfig
from benchmarl.environments import PettingZooClass
from benchmarl.experiment import Callback, Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from tensordict import TensorDict
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase, ExplorationType, set_exploration_type

from magk_env import fly, parallel_env
from magk_safety import Gatekeeper


class Teams(EnvBase):
    """The batch as a TorchRL environment. The followers are one group, and share their reward."""

    def __init__(self, teams, seed, **options):
        super().__init__(batch_size=[teams])
        self.envs = gymnasium.make_vec(
            "magk_safety:SafeFormation-v0", teams, autoreset_mode="SameStep", **options
        )
        self._set_seed(seed)
        self.rows = self.seen.shape[:2]  # teams, followers
        self.group_map = {"follower": [f"follower_{index}" for index in range(self.rows[1])]}
        info = Composite(team_cost=Unbounded((*self.rows, 1)), shape=self.rows)
        self.observation_spec = self.grouped(observation=Unbounded(self.seen.shape), info=info)
        self.action_spec = self.grouped(action=Bounded(-1, 1, (*self.rows, 3)))
        self.reward_spec = Unbounded((teams, 1))
        flag = Categorical(2, (teams, 1), dtype=torch.bool)
        self.done_spec = Composite(terminated=flag, truncated=flag.clone(), shape=[teams])

    def grouped(self, **specs):
        return Composite(follower=Composite(specs, shape=self.rows), shape=self.batch_size)

    def report(self, seen, cost, **columns):
        values = {name: torch.tensor(column)[:, None] for name, column in columns.items()}
        info = {"team_cost": torch.tensor(cost)[:, None, None].repeat(1, self.rows[1], 1)}
        group = TensorDict({"observation": torch.tensor(seen), "info": info}, self.rows)
        return TensorDict({"follower": group, **values}, self.batch_size)

    def _set_seed(self, seed):
        self.seen, _ = self.envs.reset(seed=seed)

    def _reset(self, tensordict):
        if tensordict is None or "_reset" not in tensordict:  # a team that ended has restarted
            self.seen, _ = self.envs.reset()
        return self.report(self.seen, np.zeros(len(self.seen), np.float32))

    def _step(self, tensordict):
        actions = tensordict["follower", "action"].numpy(force=True)
        self.seen, reward, terminated, truncated, info = self.envs.step(actions)
        seen, cost = self.seen.copy(), np.float32(info["cost"])
        for team in np.flatnonzero(terminated | truncated):
            seen[team], cost[team] = info["final_obs"][team], info["final_info"]["cost"][team]
        return self.report(
            seen, cost, reward=np.float32(reward), terminated=terminated, truncated=truncated
        )


class SafeFormation(PettingZooClass):
    """The task. Its config holds the environment's arguments."""

    def get_env_fun(self, num_envs, continuous_actions, seed, device):
        return lambda: Teams(num_envs, seed, **self.config).to(device)

    def observation_spec(self, env):
        return super().observation_spec(env)[0]  # BenchMARL wants the specs of one team

    def info_spec(self, env):
        return super().info_spec(env)[0]

    def action_spec(self, env):
        return super().action_spec(env)[0]

    def supports_continuous_actions(self):
        return True

    def has_render(self, env):
        return False

    def max_steps(self, env):
        return 10_000  # the environment ends its own episodes, well before this


class Violations(Callback):
    count = 0

    def on_batch_collected(self, batch):
        self.count += int(batch["next", "follower", "info", "team_cost"].any(dim=-2).sum())


class Trained:
    """BenchMARL's actor as a `Policy`."""

    def __init__(self, actor):
        self.actor = actor

    def reset(self, mission, seed):
        pass

    @torch.no_grad()
    @set_exploration_type(ExplorationType.DETERMINISTIC)
    def act(self, team):
        group = TensorDict({"observation": team.observations}, len(team.observations))
        return self.actor(TensorDict({"follower": group}))["follower", "action"].numpy()


def error(actor):
    """The mean formation error on three worlds that are not trained on."""
    flights = [fly(Gatekeeper(parallel_env(f"paper/{n}")), Trained(actor)) for n in range(3)]
    return sum(flight.figures().formation_error for flight in flights) / len(flights)


if __name__ == "__main__":
    torch.set_num_threads(1)
    config = ExperimentConfig.get_from_yaml()
    config.max_n_frames = 240_000
    config.on_policy_n_envs_per_worker = 100
    config.on_policy_collected_frames_per_batch = 4000
    config.on_policy_n_minibatch_iters = 5
    config.lr, config.gamma = 1e-3, 0.97
    config.evaluation = config.create_json = False
    config.loggers, config.save_folder = ["csv"], "out"  # the default also logs to wandb
    Path(config.save_folder).mkdir(exist_ok=True)
    mlp = MlpConfig(num_cells=[64, 64], layer_class=torch.nn.Linear, activation_class=torch.nn.Tanh)

    task, violations = SafeFormation("safe_formation", {"suite": "train"}), Violations()
    mappo = MappoConfig.get_from_yaml()
    experiment = Experiment(task, mappo, mlp, seed=0, config=config, callbacks=[violations])
    before = error(experiment.policy)
    experiment.run()
    after = error(experiment.policy)
    print(f"steps with a violation in training: {violations.count}")
    print(f"formation error: {before:.1f} m before, {after:.1f} m after")
    assert violations.count == 0
    assert after < before / 2
