"""Experiments with learners: recording a training run, and comparing runs over seeds.

Nothing here needs torch. A *learner* is a training algorithm, and a *run* is its training with one
seed. There are two kinds of run, each with its own kind of folder: a *trial* is a run of a user's
own learner, and a *der-train run* is a run of one of ours.

Recording a run:

* ``standard`` has the benchmark's protocol: budgets, numbers of episodes, and ranges of seeds.
* ``problem`` says what a learner is trained and scored on, and when two runs share that.
* ``validation`` plays the points of a learning curve, for trials and for ``der-train`` alike.
* ``trial`` is what a user's ``learn(trial)`` gets, and ``trial_file`` is the format that it stores.
* For a sweep, ``learner_file`` loads that function from a user's file, and ``trial_plan`` carries a
  trial to the process that runs it.

Comparing runs:

1. ``folders`` reads trials and ``der-train``'s runs, and ``reference`` reads the results that ship
   with the package. Both give a ``result.Result`` for each run.
2. ``boards`` sorts the results into a board for each problem, with a row for each learner.
   ``statistics`` gives the intervals over seeds.
3. ``comparing.compare`` returns those boards as ``Results``, which shows them with ``tables``,
   ``curves_plot`` and ``data_forms``.

Results on the ladder's rungs are shown together as a report card, which ``ladder`` makes.
"""
