def learn(trial):
    envs = trial.make_vec(8)
    envs.reset()
    if envs.n_devices != 10:
        raise ValueError("this learner needs ten devices")
    gain = 1 + trial.seed
    while not trial.done:
        envs.step(envs.action_space.sample())
        trial.report(lambda obs: gain * obs[:, :10], batched=True)
    (trial.folder / "gain.txt").write_text(str(gain))
