"""The study's compiled code: ``outages`` draws a pass's outages, and ``passes`` plays them."""
