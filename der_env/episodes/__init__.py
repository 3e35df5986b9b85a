"""From an env's arguments to a batch of running episodes.

Five words are used throughout:

- A **task** (``model.tasks.Task``) is a kind of problem: which physics applies, what the agent
  observes, and how an episode is scored. Survival and recharging are two tasks.
- A **preset** (``model.presets.Preset``) is what an env id stands for: a task, and a default for
  each of the env's arguments.
- A **scenario** (``scenario.Scenario``) is a preset together with a user's arguments, checked and
  resolved. It holds the constants, such as the step, and a source of fleets and a source of
  requests. It holds nothing that was drawn at random.
- An **episode** is one fleet and one trace of requests, drawn from a scenario and played from a
  reset to its end. ``episode.Episode`` reads back what was drawn.
- A **batch** (``batch.Batch``) holds one running episode for each of its envs, in arrays that the
  kernels step together. Every env class is a view of a batch; the single env's has one row.

An env's arguments become an episode in four steps:

1. ``arguments.make_scenario`` lays the arguments over the preset's defaults, and reads any files
   that they name (``inputs``).
2. ``sources`` chooses the classes of ``samplers`` that will draw the fleets and the requests, and
   settles the step and the horizon. The result is the scenario.
3. The env makes a ``Batch``, which allocates the arrays (``state``).
4. ``Batch.reset`` turns an env's seed, and the number of episodes that it has played, into a random
   key. The sources draw the whole episode from that key, so ``Batch.step`` draws nothing.

If a user sets an argument later, ``arguments.change_scenario`` makes a new scenario, and
``Batch.use`` draws the coming episodes from it while the running ones finish.

The other modules build on a batch. ``ceilings``, ``regret`` and ``values`` find the best that can
be done in an episode, and ``showing`` prepares an episode for rendering. ``difficulties`` adds the
ladder's noise, distractors, sparse meter and limit on episodes, and the full state. ``view``,
``attributes`` and ``strays`` hold what the env classes share. ``counter`` notes what a learner does
with a trial's envs, and ``named`` lists the arguments of the suite's scenarios.
"""
