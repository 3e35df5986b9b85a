"""Our learners, and running any learner over seeds. ``der-train`` is this package's command.

Nothing here is public: import from ``baselines`` and ``der_env``.

A *run* is one learner's training with one seed, and everything about it is kept in one folder. A
user's learner and ours take the same way from the command line to that folder:

1. ``plans`` turns what the user asked for into a ``Plan`` for each run. For our learners,
   ``settings`` fills in the rest from the tuned defaults in ``recipes``. Nothing is written yet.
2. ``sweep`` asks ``earlier`` which plans its folder still lacks, and makes a ``job`` of each.
   ``ladder`` is a sweep on each rung.
3. Each job begins an attempt in its folder (``baselines.experiments.life_cycle``). ``apart`` then
   starts a process for it, here or on a Dask worker (``cluster``). ``der-train run`` and ``resume``
   have one job, and train it in their own process.
4. The learner trains in a ``Trial``, which counts its steps, draws its curve, scores it, and
   finishes the folder.
5. ``report`` compares the finished runs.

Meanwhile each trial tells its progress to its ``job``, which ``der_cli.train.progress`` shows.
``apart`` explains how a run is stopped, with its two scripts ``trainer`` and ``watchdog``.

Our learners add checkpoints and stored weights to that. ``learn`` keeps those, in the files of
``run_files``, and ``replay`` plays the weights for the report. The algorithms share the interface
in ``learner``: ``model`` has Stable-Baselines3's, and ``apg`` has analytic policy gradient.
``priority`` has the priority network, and ``twins`` has PPO's twin episodes.

``docs/training.md`` describes the flags, and ``docs/formats.md`` the folder.
"""
