"""Measure the speed of the outage study and of live dispatch, beside their yardsticks.

``python benchmarks/sites.py`` uses the example site. To use the test site of NREL's REopt instead,
name a folder that holds its ``Load.txt``, ``offline_pv_prod_factor.txt`` and ``StoredEnergy.txt``.
The script exits with status 1 if a target is missed.
"""

import speed  # first, since it limits NumPy's threads before NumPy loads

# isort: split

import functools
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from speed import AT_LEAST, AT_MOST, Measurement, median_seconds

import der_env
from der_env.arrays import Floats
from der_studies.outage.rules import with_reserve
from der_studies.outage.simulation import OutageSimulation
from der_studies.outage.site import Site

EXAMPLE_SITE = Path(__file__).parents[1] / "examples" / "data" / "site"
OUTAGE_HOURS = 336
RESERVE_HOURS = 0.5


class Inputs(NamedTuple):
    """An ideal battery and then an ideal generator, and a year of hourly series."""

    fleet: der_env.Fleet
    load_kw: Floats
    solar_kw: Floats
    charge_share: Floats


def example_site() -> Inputs:
    load, solar = (der_env.read_requests(EXAMPLE_SITE / name) for name in ("load.csv", "solar.csv"))
    real = der_env.read_fleet(EXAMPLE_SITE / "fleet.csv")
    fleet = replace(real, charge_power_kw=None, standby_kw=0, no_load_kw=0)
    return Inputs(fleet, load.request_kw, solar.request_kw, np.ones(len(load)))


def reopt_site(folder: Path) -> Inputs:
    battery_kwh, solar_rating_kw = 616.119, 408.129
    return Inputs(
        der_env.Fleet([101.605, 200], [battery_kwh, 3086.42], charge_efficiency=[0.829, 0]),
        load_kw=np.loadtxt(folder / "Load.txt"),
        solar_kw=solar_rating_kw * np.loadtxt(folder / "offline_pv_prod_factor.txt"),
        charge_share=np.loadtxt(folder / "StoredEnergy.txt") / battery_kwh,
    )


def python_loop(inputs: Inputs) -> list[int]:
    """The yardstick: whole hours survived under the reserve rule, on plain Python floats."""
    battery_kw, generator_kw = inputs.fleet.power_kw.tolist()
    capacity_kwh, tank_kwh = inputs.fleet.capacity_kwh.tolist()
    efficiency = float(inputs.fleet.charge_efficiency[0])
    reserve_kwh = RESERVE_HOURS * battery_kw
    requests_kw = (inputs.load_kw - inputs.solar_kw).tolist()
    survived = []
    for start, share in enumerate(inputs.charge_share.tolist()):
        stored_kwh, fuel_kwh, hours = share * capacity_kwh, tank_kwh, 0
        while hours < OUTAGE_HOURS:
            request_kw = requests_kw[(start + hours) % len(requests_kw)]
            generator_most_kw = min(generator_kw, fuel_kwh)
            if request_kw > min(battery_kw, stored_kwh) + generator_most_kw + 1e-9:
                break
            if stored_kwh > reserve_kwh + 1e-9:
                wanted_kw = request_kw - min(battery_kw, stored_kwh - reserve_kwh)
            else:
                wanted_kw = request_kw + min(battery_kw, (reserve_kwh - stored_kwh) / efficiency)
            burned_kw = min(max(wanted_kw, 0.0), generator_most_kw)
            fuel_kwh -= burned_kw
            if request_kw >= burned_kw:
                stored_kwh -= request_kw - burned_kw
            else:
                gained_kwh = efficiency * min(burned_kw - request_kw, battery_kw)
                stored_kwh = min(stored_kwh + gained_kwh, capacity_kwh)
            hours += 1
        survived.append(hours)
    return survived


def one_rule(inputs: Inputs, years: int = 1, hours: int = OUTAGE_HOURS) -> Floats:
    site = Site.of(
        inputs.fleet,
        der_env.Requests(np.tile(inputs.load_kw, years)),
        supply=np.tile(inputs.solar_kw, years),
        critical_share=1.0,
        starting_charge=np.tile(inputs.charge_share, years),
        minimum_kwh=0.0,
        longest_steps=hours,
    )
    return OutageSimulation(site, threads=1).play(with_reserve(RESERVE_HOURS)).survival_hours


def peak_bytes(job: speed.Job) -> int:
    tracemalloc.start()
    job()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def outage_rule(inputs: Inputs) -> Iterator[Measurement]:
    if np.floor(one_rule(inputs) + 1e-9).tolist() != python_loop(inputs):
        sys.exit("the study and its yardstick disagree")
    one_year, ten_years = (functools.partial(one_rule, inputs, years) for years in (1, 10))
    ours, loop, longer = median_seconds(one_year, lambda: python_loop(inputs), ten_years, rounds=3)
    details = f"{ours:.3f} s against {loop:.2f} s"
    yield Measurement("one rule, times a Python loop's speed", details, loop / ours, AT_LEAST, 5)
    details = f"{longer:.2f} s against {ours:.3f} s"
    yield Measurement("ten times the starts, time", details, longer / ours, AT_MOST, 12)

    short, long = (
        peak_bytes(functools.partial(one_rule, inputs, 1, hours)) for hours in (24, 2400)
    )
    details = f"{long / inputs.load_kw.size:.0f} bytes a start"
    yield Measurement("100 times the hours, memory", details, long / short, AT_MOST, 1.1)


def real_devices(inputs: Inputs) -> Iterator[Measurement]:
    """A charge rating, standby and no-load fuel, which also bring a fourth rule."""
    battery_kw, generator_kw = inputs.fleet.power_kw
    real = replace(
        inputs.fleet,
        charge_power_kw=[0.8 * battery_kw, 0],
        standby_kw=[0.01 * battery_kw, 0],
        no_load_kw=[0, 0.25 * generator_kw],
    )
    given = {"supply": inputs.solar_kw, "starting_charge": inputs.charge_share}
    stages = {"a study": {}, "its rules": {"ceiling_starts": 0}, "with sizing": {"chance": 0.95}}
    for what, options in stages.items():
        study = functools.partial(der_env.outage_study, demand=inputs.load_kw, **given, **options)
        with_fields, without = median_seconds(
            functools.partial(study, real), functools.partial(study, inputs.fleet), rounds=3
        )
        details = f"{with_fields:.2f} s against {without:.2f} s"
        yield Measurement(f"real devices, {what}, time", details, with_fields / without, AT_MOST, 2)


def outage_command(inputs: Inputs) -> Iterator[Measurement]:
    with tempfile.TemporaryDirectory() as folder:
        fleet, series = Path(folder, "fleet.csv"), Path(folder, "series.csv")
        inputs.fleet.to_frame().to_csv(fleet, index=False)
        columns = {
            "load_kw": inputs.load_kw,
            "solar_kw": inputs.solar_kw,
            "soc": inputs.charge_share,
        }
        pd.DataFrame(columns).to_csv(series, index=False)
        line = [Path(sys.executable).parent / "der-bench", "outage", "--fleet", fleet]
        line += ["--requests", series, "--column", "load_kw", "--supply", series]
        line += ["--starting-charge", series]
        run = functools.partial(subprocess.run, line, check=True, capture_output=True)
        (seconds,) = median_seconds(run, rounds=3)
    yield Measurement("der-bench outage, on every core", "seconds", seconds, AT_MOST, 15)


def live_dispatch() -> Iterator[Measurement]:
    rng, hours = np.random.default_rng(0), 4 / 3600
    for n_devices in (1000, 100_000):
        power_kw = rng.uniform(1, 2, n_devices)
        energy_kwh = power_kw * rng.uniform(0, 10, n_devices)
        fleet = der_env.Fleet(
            power_kw, energy_kwh, capacity_kwh=10 * power_kw, charge_efficiency=0.9
        )
        request_kw = 0.3 * power_kw.sum()
        yardstick, *ours = median_seconds(
            functools.partial(der_env.optimal_schedule, fleet, [request_kw], hours),
            functools.partial(der_env.dispatch, fleet, request_kw, hours),
            functools.partial(der_env.dispatch, fleet, -request_kw, hours),
            functools.partial(der_env.dispatch, fleet, request_kw, hours, 0.1),
            rounds=201,
        )
        for kind, seconds in zip(("discharging", "charging", "blended"), ours, strict=True):
            what = f"dispatch, {n_devices:,} devices, {kind}"
            details = f"{1e3 * seconds:.3f} ms against optimal_schedule's {1e3 * yardstick:.3f} ms"
            yield Measurement(what, details, seconds / yardstick, AT_MOST, 1.5)


if __name__ == "__main__":
    site_inputs = reopt_site(Path(sys.argv[1])) if len(sys.argv) > 1 else example_site()
    measured = [*outage_rule(site_inputs), *real_devices(site_inputs)]
    measured += [*outage_command(site_inputs), *live_dispatch()]
    sys.exit(speed.report(measured))
