"""Draws pictures for the manual: ``python benchmarks/figures.py OUT``.

priority.png is the rule of the shipped recharge network, and outage.png has the example site's
survival curves. worst_case.png is the worst case of the rule ``linear``. race.gif is the README's
animation.
"""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib import colormaps
from race import race_gif

import der_env
from baselines import make_agent, worst_case
from baselines.agents.base import Parts
from baselines.agents.priority import PriorityAgent
from baselines.experiments.standard import VALIDATION_SEED
from der_env.render import style
from der_studies.outage import plots as outage_plots

# priority.png puts a probe device into PROBED_FLEETS fleets that have run for PROBED_STEP steps.
PROBED_FLEETS = 400
PROBED_STEP = 30
PROBE_CAPACITY_HOURS = 8
PROBE_EFFICIENCIES = (0.35, 0.5, 0.65, 0.8, 0.95)


def probe_priority(
    agent: PriorityAgent, fleets: Parts, time_to_go_hours: float, efficiency: float
) -> float:
    """The priority of a probe device less the other devices' mean, averaged over ``fleets``.

    The probe takes the place of each fleet's first device. It has no rating, so it has no weight in
    the network's summary of the fleet.
    """
    probed = {name: part.copy() for name, part in fleets.items()}
    probed["time_to_go"][:, 0] = time_to_go_hours
    probed["capacity"][:, 0] = PROBE_CAPACITY_HOURS
    probed["efficiency"][:, 0] = efficiency
    probed["rating"][:, 0] = 0
    priorities = agent.priority(probed)
    return (priorities[:, 0] - priorities[:, 1:].mean(axis=1)).mean()


def priority_png() -> bytes:
    """The shipped recharge network's priority for one device, put into many running fleets."""
    envs = gym.make_vec("DERFleetRecharge-v0", PROBED_FLEETS)
    agent = make_agent("pretrained", envs)
    obs, _ = envs.reset(seed=VALIDATION_SEED)
    for _ in range(PROBED_STEP):
        actions, _ = agent.predict(obs)
        obs, *_ = envs.step(actions)
    seen = envs.scenario.decode(obs)

    fleets_in_panel = {"discharging": seen["request"] > 0, "charging": seen["surplus"] > 0}
    times_to_go_hours = np.linspace(0.1, PROBE_CAPACITY_HOURS, 40)
    shades = np.linspace(0.35, 1, len(PROBE_EFFICIENCIES))
    figure, panels = style.new_figure(2)
    for axes, (title, chosen) in zip(panels, fleets_in_panel.items(), strict=True):
        fleets = {name: part[chosen] for name, part in seen.items()}
        for efficiency, shade in zip(PROBE_EFFICIENCIES, shades, strict=True):
            priorities = [
                probe_priority(agent, fleets, hours, efficiency) for hours in times_to_go_hours
            ]
            colour = colormaps["Blues"](shade)
            axes.plot(times_to_go_hours, priorities, c=colour, label=f"{efficiency:.0%}")
        style.finish(
            axes,
            title=title,
            xlabel=f"time-to-go of an {PROBE_CAPACITY_HOURS} h device (h)",
            ylabel="priority, less the fleet's mean",
        )
    lines, labels = panels[0].get_legend_handles_labels()
    figure.legend(lines, labels, title="efficiency", loc="outside right upper", frameon=False)
    return style.as_png(figure)


def outage_png() -> bytes:
    site = Path(__file__).parents[1] / "examples" / "data" / "site"
    study = der_env.outage_study(
        site / "fleet.csv", site / "load.csv", supply=site / "solar.csv", ceiling_starts=0
    )
    return style.as_png(outage_plots.survival_curves(study))


if __name__ == "__main__":
    (out,) = map(Path, sys.argv[1:])
    (out / "priority.png").write_bytes(priority_png())
    (out / "outage.png").write_bytes(outage_png())
    (out / "worst_case.png").write_bytes(style.as_png(worst_case("linear").plot()))
    (out / "race.gif").write_bytes(race_gif())
