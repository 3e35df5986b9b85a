"""Studies for power engineers, on their own fleets and demand. ``der_env`` exports the functions.

Each study has one folder, with its numerics, its words and its plots:

- ``capability/``: what a fleet can do, and its best schedule for a known request.
- ``outage/``: how long a site lasts on its own stores and generators.
- ``adequacy/``: what a fleet is worth to a grid whose generators fail at random.

``live`` is the dispatch of one request, for a controller.

The other modules serve more than one study. ``given`` takes in their arguments, and ``kernels``
steps a fleet by the env's own physics. ``json_form`` writes their typed figures as JSON.
``phrases`` and ``calendar_map`` are parts of their tables and their plots.
"""
