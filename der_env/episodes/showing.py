"""From an episode in a batch to the snapshot that the renderer shows."""

import numpy as np

from der_env.arrays import Floats, Ints
from der_env.episodes.batch import Batch
from der_env.episodes.scenario import Scenario
from der_env.kernels import state as at
from der_env.model.labels import plain
from der_env.model.tasks import UNSERVED_KWH
from der_env.render.snapshot import MOST_LABELS, Snapshot

_MOST_NAME_CHARACTERS = 16  # with " (left)" added, a name still fits the text form's first column


def snapshot(batch: Batch, env: int) -> Snapshot:
    """One env's episode so far. The batch must have been made with ``record=True``."""
    scenario = batch.origins[env]
    devices = batch.state.devices[env]
    entries = batch.state.ledger[env]
    recording = batch.recording
    assert recording is not None

    failed = bool(entries["terminated"])
    steps_shown = int(entries["step"])
    if failed:  # the ledger doesn't count the step that failed
        steps_shown += 1
    edges_hours = np.arange(steps_shown + 1.0) * scenario.step_hours
    if failed:  # that step is shown only up to the moment of failure
        edges_hours[-1] = entries["survival_hours"]

    order = np.argsort(-devices[at.INITIAL_TIME_TO_GO], kind="stable")
    fullest_row = at.CAPACITY_HOURS if "capacity" in scenario.task.blocks else at.INITIAL_TIME_TO_GO
    return Snapshot(
        title=_title(scenario, entries, edges_hours[-1], failed),
        labels=_labels(scenario, devices, entries, order),
        power_kw=devices[at.POWER, order],
        time_to_go=devices[at.TIME_TO_GO, order],
        dispatch_kw=recording.last_dispatch_kw[env, order],
        longest_hours=float(devices[fullest_row].max()) or 1.0,  # an empty fleet needs a scale too
        horizon_hours=scenario.horizon_hours,
        charges=scenario.task.surplus,
        failed=failed,
        edges_hours=edges_hours,
        request_kw=batch.episode(env).requests_kw()[:steps_shown],
        available_kw=recording.available_kw[env, : steps_shown + 1].copy(),
    )


def _title(scenario: Scenario, entries: np.void, now_hours: float, failed: bool) -> str:
    status = f"failed at {now_hours:.2f} h" if failed else f"{now_hours:.2f} h"
    if scenario.task.measure == UNSERVED_KWH:
        status += f", {entries['unserved_kwh']:,.2f} kWh unserved"
    return f"{scenario.env_id}: {status}"


def _labels(scenario: Scenario, devices: Floats, entries: np.void, order: Ints) -> list[str]:
    """Each device's name or number, in ``order``. A large fleet gets no labels."""
    if scenario.n_devices > MOST_LABELS:
        return []
    names = scenario.fleets.names
    has_departures = "time_left" in scenario.task.blocks
    labels = []
    for device in order:
        label = plain(names[device])[:_MOST_NAME_CHARACTERS] if names else str(device)
        if has_departures and devices[at.LEAVES_AT_STEP, device] <= entries["step"]:
            label += " (left)"
        labels.append(label)
    return labels
