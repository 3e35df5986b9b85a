"""Results as figures and documents.

``plots`` has the figures of comparisons and of training runs. ``page`` puts tables and figures in
one HTML file. ``markdown`` and ``latex`` write a table, and ``latex_text`` spells its characters.
``suite`` is the suite's report, and ``paper`` is the experiment that ``der-bench paper`` draws.
"""
