"""What a fleet can do without recharging, as ``der-bench fleet`` answers it.

Everything here follows from the capability curve in ``der_env.ceilings``. ``answers`` has the
figures and their sentences, and ``plots`` draws the curves. ``schedule`` finds the best dispatch
for a known request, and lays it out as a table.
"""
