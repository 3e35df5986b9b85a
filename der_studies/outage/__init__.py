"""The outage study: how long a site lasts on its own stores and generators if the grid fails.

An outage is started at every step of the demand, so a **start** is the number of a step, and most
arrays have an entry for each. An outage's **window** is the time for which it is followed. The
window is cut short where the series ends, unless the series is of whole years and so wraps round.

A study goes through these modules in turn:

1. ``study`` checks the arguments, and ``site`` turns them into one series of requests.
   ``cautions`` warns of inputs that may be mistakes.
2. ``study`` then runs the stages:

   * ``rules`` plays every outage under each rule, and chooses among them. ``simulation`` does the
     playing, and ``survival`` turns the times that the outages last into chances and a mean.
   * ``ceiling`` finds how long some of the outages could last with perfect foresight.
   * ``sizing`` finds how much more storage, or fuel, the site would need.

3. ``summary`` has the figures of the inputs and of each rule's survival. It joins them to those
   that the stages declare for the reserve, the ceiling and the sizing.
4. ``wording`` shows the summary as tables, with the ``advice`` for an operator, and ``plots`` draws
   the report's figures.
"""
