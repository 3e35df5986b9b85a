"""Record the optimal agent as an mp4 under videos/. Needs the ``video`` extra."""

import time

import gymnasium as gym

from baselines import make_agent

folder = time.strftime("videos/%Y%m%d-%H%M%S")
env = gym.make("der_env:DERFleet-v0", render_mode="rgb_array")
env = gym.wrappers.RecordVideo(env, folder)
agent = make_agent("optimal", env)

obs, info = env.reset(seed=0)
terminated = truncated = False
while not (terminated or truncated):
    action, _ = agent.predict(obs)
    obs, reward, terminated, truncated, info = env.step(action)
env.close()  # this writes the video
print(f"Survived {info['survival_hours']:.2f} h. The video is in {folder}.")
