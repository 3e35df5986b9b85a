"""Our learners, and running any learner over seeds. ``der-train`` is this package's command.

Nothing here is public: import from ``baselines`` and ``der_env``.

A *run* is one agent's training, and everything about it is kept in one folder. This is how
``der-train run`` gets from the command line to that folder:

1. ``der_cli.train`` merges the flags with any TOML file, and reads the fleet and the requests that
   they name.
2. ``settings.resolve`` fills in what the user left out from the tuned defaults in ``recipes``, and
   refuses a run that could not succeed. Nothing has been written yet.
3. ``folder.Run.create`` writes the settings to ``run.json``, and any fleet and requests to
   ``inputs.safetensors``. Every later step reads only the folder, which is why a run can be
   resumed, or sent to another process or machine.
4. ``learn.train`` locks the folder, builds a ``learner.Learner``, and restores any checkpoint. The
   learner is ``model.SB3Learner`` for Stable-Baselines3's algorithms, or ``apg.APG`` for analytic
   policy gradient. ``priority`` has the priority network, and ``twins`` has PPO's twin episodes.
5. Between the learner's updates, ``learn`` adds validation scores to ``curve.csv`` and
   ``tensorboard/``, and writes ``checkpoint.safetensors``. At the end it writes
   ``weights.safetensors``, adds ``result`` to ``run.json``, and removes the checkpoint.
6. ``report.write_report`` scores the weights beside the baselines, and writes ``scores.json`` and
   ``report.html``.

``der-train resume`` starts at step 4.

``der-train sweep`` makes a *plan* for each learner and seed (``plans``). For our own learners that
is step 2. ``sweep`` finds the plans that its folder lacks, and ``backends`` does steps 3 to 5 for
each, with the training in a process of its own (``trainer``), here or on a Dask cluster
(``cluster``). One report covers all of a sweep's runs.

A user's own learner takes the same way to a trainer, and there it runs as a *trial*, which is in
``baselines.experiments``. A sweep that has trials ends with ``report.save_comparison``.

``docs/training.md`` describes the flags, and ``docs/formats.md`` the folder.
"""
