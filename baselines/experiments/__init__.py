"""Experiments with learners: recording a training run, and comparing runs over seeds.

Nothing here needs torch. A *learner* is a training algorithm, and a *run* is its training with one
seed. Every run is recorded by a *trial*, whether its learner is a user's or one of ours.

Recording a run:

* ``standard`` has the benchmark's protocol: budgets, numbers of episodes, and ranges of seeds.
* ``problem`` says what a learner is trained and scored on, and when two runs share that. ``params``
  and ``code_hashes`` say when they share a learner.
* ``trial`` is what ``learn(trial)`` gets. ``training_envs`` makes its envs, ``validation`` plays
  the points of its curve, and ``trial_file`` is the format that it stores.
* ``life_cycle`` takes a run's folder from unfinished to finished.
* For ``der-train``, a ``plan`` describes a run that is still to come, and ``learner_file`` loads
  ``learn`` from a user's file.

Comparing runs:

1. ``folders`` reads the finished runs, with ``stored_run`` for the weights that our learners keep.
   ``reference`` reads the results that ship with the package. Both give a ``result.Result`` for
   each run.
2. ``boards`` sorts the results into a board for each problem, with a row for each learner.
   ``statistics`` gives the intervals over seeds.
3. ``comparing.compare`` returns those boards as ``Results``, which shows them with ``tables``,
   ``curves_plot`` and ``data_forms``.

Results on the ladder's rungs are shown together as a report card, which ``ladder`` makes.
"""
