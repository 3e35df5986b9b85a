"""Train stock Stable-Baselines3, and score it against the ceiling. Takes about half a minute."""

from stable_baselines3 import PPO

from baselines import SetPolicy, evaluate
from der_env.sb3 import DERFleetVecEnv

env = DERFleetVecEnv("DERFleet-v0", num_envs=256)
model = PPO(
    SetPolicy,
    env,
    learning_rate=3e-3,
    n_steps=16,
    batch_size=1024,
    n_epochs=4,
    gamma=0.95,
    gae_lambda=0.8,
    seed=10**9,  # evaluate counts its seeds up from 0, so train far from those
)
model.learn(200_000)
# With env=, the model is scored behind any wrappers that you add above.
print(evaluate({"ppo": model, "optimal": "optimal", "pop": "pop"}, env=env))
