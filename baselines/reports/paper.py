"""The experiment of Evans, Tindemans and Angeli (2018), which ``der-bench paper`` repeats.

Three dispatch rules serve random requests with 1000 devices. The requests have a high variance in
one scenario, and a low variance in the other.
"""

from matplotlib.figure import Figure

from baselines.reports import plots
from baselines.scoring.episodes import Episodes
from baselines.scoring.given import Setting, make_players
from baselines.scoring.scores import Comparison
from der_env.episodes.arguments import scenario_for

SCENARIOS = {"high_variance": "DERFleetHighVariance-v0", "low_variance": "DERFleetLowVariance-v0"}
STEP_HOURS = 1 / 60  # the paper's rules are continuous, and a step this short is close to that


def reproduce(name: str, count: int, seed: int) -> tuple[Comparison, Figure]:
    """Play ``count`` episodes, from ``seed`` on, of the scenario ``name`` in ``SCENARIOS``.

    Returns:
        The rules' scores over all the episodes, and the paper's figure for the first episode.
    """
    scenario = scenario_for(SCENARIOS[name], step_hours=STEP_HOURS)
    episodes = Episodes(scenario, count, seed, progress=True)
    agents = make_players(["optimal", "pop", "lpf"], Setting.of(scenario))
    title = f"1000 devices, {name.replace('_', '-')} requests, seed {seed}"
    return episodes.compare(agents), plots.available_power(episodes, agents, title)
