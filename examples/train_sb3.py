"""Train Stable-Baselines3's PPO behind gatekeeper, then score it:

python examples/train_sb3.py
magk bench --policy examples/train_sb3.py:Trained
"""

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from magk_baselines.sb3 import FollowerVecEnv
from magk_env import fly, parallel_env
from magk_safety import Gatekeeper

MODEL = "out/sb3.zip"


class Trained:
    def __init__(self, model=None):
        self.model = model or PPO.load(MODEL)  # SB3's files are pickles: load only your own

    def reset(self, mission, seed):
        pass

    def act(self, team):
        return self.model.predict(team.observations, deterministic=True)[0]


def error(model):
    flights = [fly(Gatekeeper(parallel_env()), Trained(model), seed) for seed in range(3)]
    return sum(flight.figures().formation_error for flight in flights) / len(flights)


if __name__ == "__main__":
    torch.set_num_threads(1)
    env = VecNormalize(FollowerVecEnv(teams=32), norm_obs=False)
    model = PPO(
        "MlpPolicy",
        env,
        n_steps=64,
        batch_size=512,
        n_epochs=5,
        learning_rate=1e-3,
        gamma=0.97,
        seed=0,
        verbose=1,
    )
    before = error(model)
    after = error(model.learn(200_000, log_interval=20))
    model.save(MODEL)
    print(f"formation error: {before:.1f} m before, {after:.1f} m after")
    assert after < before / 2
