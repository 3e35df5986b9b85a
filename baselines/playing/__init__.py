"""How an agent gets from ``evaluate`` to an env.

The promise is that an agent's score is what a plain reset-and-step loop gives in the user's env. If
that can't be kept, the env is refused. ``evaluate`` is in ``scoring.evaluation``, and comes
here through ``scoring.given``. An agent then goes through these steps:

1. ``stack`` takes the user's env apart into its ``layers``: the wrappers, and the env inside them.
2. ``pairing`` checks that the agent suits that env (``fit``), settles whose normalisation applies
   (``statistics``), and returns a ``Player``. That protocol, in ``player``, is all that scoring
   knows of an agent. There are two kinds of player.
3. A ``BarePlayer`` (in ``bare``) plays many episodes side by side, with no env around them. It is
   fast, and is used only for agents that can't tell the difference: the project's own, and plain
   SB3 models in an env that no wrapper changes.
4. An ``EnvPlayer`` (in ``loop``) plays every other agent in the user's own env:

   * ``loan`` borrows the env, and ``memory`` puts it back as it was afterwards. Envs in other
     processes can't be put back, so ``workers`` makes a stand-in for them.
   * ``drivers`` gives Gymnasium, SB3 and PettingZoo envs one ``reset`` and one ``step``.
   * ``batching`` finds out whether the agent takes one observation or a batch. Unless its user
     says ``batched=True``, a function that takes either gets one, and so plays only the first env
     of a vector.
   * ``caller`` calls the agent, with those of SB3's arguments that it names, and calls its
     ``reset`` as episodes begin.
   * ``rounds`` reads each return underneath the wrappers, and refuses wrappers that would make it
     the return of some other episode.
   * At the end it plays a few episodes again, to see that their returns are the same.

Any doubt about a score goes into the player's ``warnings``, so that it can be stored and shown with
that score. ``scoring.episodes`` also raises each as a Python warning.

Wrappers, observations and actions can be of any library's types, so they are often typed ``Any``.
"""
