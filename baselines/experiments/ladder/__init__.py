"""The ladder: one learner on many envs that each add one difficulty, and its report card.

``der_env.model.presets`` defines the envs, and ``train.ladder`` trains on them.

* ``rungs`` lists the envs in the card's order, with their names.
* ``record`` is the file that marks a ladder's folder, and says why any of its runs have no result.
* ``card`` sorts results into the card. ``card_table`` and ``card_plot`` show it.
"""
