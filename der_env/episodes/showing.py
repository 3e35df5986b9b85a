"""From an episode in a batch to what the renderer shows."""

import numpy as np

from der_env.episodes.batch import Batch
from der_env.kernels.machine import state as at
from der_env.model.labels import plain
from der_env.model.tasks import UNSERVED_KWH
from der_env.render.snapshot import MOST_LABELS, Snapshot


def snapshot(batch: Batch, env: int) -> Snapshot:
    scenario, devices, ledger = (
        batch.origins[env],
        batch.state.devices[env],
        batch.state.ledger[env],
    )
    n, task = scenario.n_devices, scenario.task
    failed = bool(int(ledger[at.ENDED]) & at.TERMINATED)
    played = int(ledger[at.STEP]) + failed
    edges = np.arange(played + 1.0) * scenario.step_hours
    if failed:
        edges[-1] = ledger[at.SURVIVAL_HOURS]
    status = f"{'failed at ' if failed else ''}{edges[-1]:.2f} h"
    if task.measure == UNSERVED_KWH:
        status += f", {ledger[at.UNSERVED_KWH]:,.2f} kWh unserved"
    order = np.argsort(-devices[at.INITIAL_TIME_TO_GO], kind="stable")
    labels = []
    if n <= MOST_LABELS:
        names = scenario.fleets.names
        labels = [plain(names[i])[:16] if names else str(i) for i in order]
        if "time_left" in task.blocks:
            gone = devices[at.LEAVES_AT_STEP, order] <= ledger[at.STEP]
            labels = [f"{name} (left)" if g else name for name, g in zip(labels, gone, strict=True)]
    fullest = devices[at.CAPACITY_HOURS if "capacity" in task.blocks else at.INITIAL_TIME_TO_GO]
    return Snapshot(
        title=f"{scenario.env_id}: {status}",
        labels=labels,
        power_kw=devices[at.POWER, order],
        time_to_go=devices[at.TIME_TO_GO, order],
        dispatch_kw=batch.log[env, :n][order],
        longest_hours=float(fullest.max()) or 1.0,
        horizon_hours=scenario.horizon_hours,
        charges=task.surplus,
        failed=failed,
        edges_hours=edges,
        request_kw=batch.episode(env).requests_kw()[:played],
        available_kw=batch.log[env, n : n + played + 1].copy(),
    )
