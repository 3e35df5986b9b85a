"""Answers found with none of the project's numerics: linear programs and literal simulation."""

import numpy as np
from scipy.optimize import brentq, linprog


def _limits(power, energy, lengths):
    """Constraints on the energy that each device gives in each step, flattened step by step."""
    steps, n = len(lengths), len(power)
    by_step, by_device = np.kron(np.eye(steps), np.ones(n)), np.tile(np.eye(n), steps)
    bounds = [(0, p * hours) for hours in lengths for p in power]
    return by_step, by_device, np.asarray(energy, float), bounds


def unserved(power, energy, requests, dt):
    by_step, by_device, stored, bounds = _limits(power, energy, [dt] * len(requests))
    asked = np.asarray(requests, float) * dt
    rows, top = np.vstack([by_step, by_device]), np.concatenate([asked, stored])
    return asked.sum() + linprog(-np.ones(len(bounds)), rows, top, bounds=bounds).fun


def max_multiple(power, energy, requests, dt):
    by_step, by_device, stored, bounds = _limits(power, energy, [dt] * len(requests))
    result = linprog(
        np.append(np.zeros(len(bounds)), -1),
        np.column_stack([by_device, np.zeros(len(power))]),
        stored,
        np.column_stack([by_step, -np.asarray(requests, float) * dt]),
        np.zeros(len(requests)),
        [*bounds, (0, None)],
    )
    return -result.fun


def _last_step(power, energy, requests, dt, leaves, capacity, gain):
    """The hours of the last step that can be met after the others; None if those can't be."""
    steps, n = len(requests), len(power)
    sign = np.array([-gain if request < 0 else np.ones(n) for request in requests])
    drawn = np.kron(np.tril(np.ones((steps, steps))), np.eye(n)) * sign.ravel()
    by_step = np.kron(np.eye(steps), np.ones(n))
    asked, surplus = np.abs(requests) * dt, np.asarray(requests) < 0
    part = np.zeros(steps)
    part[-1], asked[-1] = -requests[-1], 0
    within = np.vstack([drawn, -drawn, by_step[surplus], np.eye(steps * n)[-n:]])
    column = np.concatenate([np.zeros(len(within) - n), -np.asarray(power, float)])
    top = [np.tile(energy, steps), np.tile(capacity - energy, steps), asked[surplus], np.zeros(n)]
    bounds = [
        (0, p * dt * ((k + 1) * dt <= leave + 1e-9))
        for k in range(steps)
        for p, leave in zip(power, leaves, strict=True)
    ]
    result = linprog(
        np.append(np.zeros(steps * n), -1),
        np.column_stack([within, column]),
        np.concatenate(top),
        np.column_stack([by_step, part])[~surplus],
        asked[~surplus],
        [*bounds, (0, dt)],
    )
    return -result.fun if result.status == 0 else None


def survival(power, energy, requests, dt, leaves=None, capacity=None, gain=1.0):
    """Tries each step in turn, until one can't be met in full."""
    n, energy = len(power), np.asarray(energy, float)
    leaves = np.full(n, np.inf) if leaves is None else leaves
    capacity = energy if capacity is None else capacity
    for k, request in enumerate(requests):
        if request > 0:
            hours = _last_step(
                power, energy, requests[: k + 1], dt, leaves, capacity, gain * np.ones(n)
            )
            if hours is None or hours < dt * (1 - 1e-7):
                return k * dt + (hours or 0.0)
    return len(requests) * dt


def _crossing_can_last(power, energy, requests, dt, capacity, gain, hours, charge_power):
    """The variables are the kWh that each device gives in each step, then those that it takes."""
    lengths = np.diff([*np.arange(0, hours, dt), hours])
    by_step, _, _, bounds = _limits(power, energy, lengths)
    steps, asked = len(lengths), requests[: len(lengths)] * lengths
    so_far = np.kron(np.tril(np.ones((steps, steps))), np.eye(len(power)))
    drawn, net = np.hstack([so_far, -so_far * np.tile(gain, steps)]), np.hstack([by_step, -by_step])
    top = [np.tile(energy, steps), np.tile(capacity - energy, steps), -asked, asked.clip(0)]
    rows, cost = np.vstack([drawn, -drawn, -net, net]), np.zeros(2 * len(bounds))
    bounds += _limits(charge_power, energy, lengths)[-1]
    return linprog(cost, rows, np.concatenate(top), bounds=bounds).status == 0


def crossing_survival(power, energy, requests, dt, capacity, gain, charge_power=None):
    """Bisects on the time that can be lasted."""
    charge_power = power if charge_power is None else charge_power
    low, high = 0.0, len(requests) * dt
    while high - low > 1e-6:
        middle = (low + high) / 2
        lasts = _crossing_can_last(
            power, energy, requests, dt, capacity, gain, middle, charge_power
        )
        low, high = (middle, high) if lasts else (low, middle)
    return low


def paper_rule(rule, power, energy, hourly_requests, per_hour=2000):
    """The paper's formulas for its two rival policies, in small Euler steps."""
    energy, order = np.array(energy), np.argsort(power, kind="stable")
    for k, request in enumerate(np.repeat(hourly_requests, per_hour)):
        live = power * (energy > 0)
        if live.sum() < request:
            return k / per_hour
        if rule == "pop":
            output = live * request / live.sum() if request else 0.0
        else:
            output, before = np.empty_like(power), np.cumsum(live[order]) - live[order]
            output[order] = np.clip(request - before, 0, live[order])
        energy -= output / per_hour
    return len(hourly_requests)


def convolved(demand_kw, generators):
    """The exact LOLE and EUE with no storage, for whole megawatts and hourly steps."""
    chance = np.ones(1)
    for kw, mttf, mttr, count in zip(
        generators.capacity_kw,
        generators.mttf_hours,
        generators.mttr_hours,
        generators.count,
        strict=True,
    ):
        for _ in range(int(count)):
            chance = np.convolve(chance, [mttr, *[0] * (int(kw) // 1000 - 1), mttf]) / (mttf + mttr)
    lole = eue = 0.0
    for kw in demand_kw:
        short = np.maximum(kw - 1000 * np.arange(chance.size), 0)
        lole, eue = lole + (short > 1e-6) @ chance, eue + short @ chance
    return lole, eue


def _taken_from_the_top(heights, most, slopes, wanted):
    """Each ``slope · (height - level)``, within its most, at the level found by bisection."""
    if wanted >= sum(most):
        return most
    low, high = min(heights) - 1e3, max(heights)
    for _ in range(70):
        level = (low + high) / 2
        parts = [
            min(max(slope * (height - level), 0), limit)
            for height, limit, slope in zip(heights, most, slopes, strict=True)
        ]
        low, high = (level, high) if sum(parts) > wanted else (low, level)
    return parts


def outage_hours(rule, power, energy, capacity, gain, requests, dt, reserve_hours=0.0):
    """One outage, literally: each tier of the rule in turn, counted in kWh for each device.

    A device whose ``gain`` is 0 is a generator. The last step's share is found by bisection.
    """
    energy, everyone = list(energy), range(len(power))
    stores = [i for i in everyone if gain[i] > 0]
    generators = [i for i in everyone if gain[i] == 0]
    reserve = [min(reserve_hours * power[i], capacity[i]) for i in everyone]
    nothing = [0.0] * len(power)
    tiers = {
        "time-to-go": [(everyone, nothing)],
        "fuel-first": [(generators, nothing), (stores, nothing)],
        "reserve": [(stores, reserve), (generators, nothing), (stores, nothing)],
    }[rule]

    def can_give(group, floor):
        return [max(0, min(power[i] * dt - moved[i], energy[i] - floor[i])) for i in group]

    def give(group, floor, kwh):
        heights, slopes = [energy[i] / power[i] for i in group], [power[i] for i in group]
        parts = _taken_from_the_top(heights, can_give(group, floor), slopes, kwh)
        for i, part in zip(group, parts, strict=True):
            energy[i] -= part
            moved[i] += part
        return sum(parts)

    def take(top, kwh):
        most = [
            max(0, min(power[i] * dt - moved[i], (top[i] - energy[i]) / gain[i])) for i in stores
        ]
        heights = [-energy[i] / power[i] for i in stores]
        parts = _taken_from_the_top(heights, most, [power[i] / gain[i] for i in stores], kwh)
        for i, part in zip(stores, parts, strict=True):
            energy[i] += gain[i] * part
            moved[i] += part
        return sum(parts)

    def can_hold(request, hours):
        return sum(min(power[i] * hours, energy[i]) for i in everyone) >= request * hours - 1e-11

    for step, request in enumerate(requests):
        if not can_hold(request, dt):
            low, high = 0.0, dt
            for _ in range(50):
                middle = (low + high) / 2
                low, high = (middle, high) if can_hold(request, middle) else (low, middle)
            return step * dt + low
        moved = [0.0] * len(power)
        all_at_reserve = all(energy[i] <= reserve_hours * power[i] + 1e-9 for i in stores)
        if request < 0:
            take(capacity, -request * dt)
        unmet = request * dt
        for group, floor in tiers:
            if unmet > 1e-12:
                unmet -= give(group, floor, unmet)
        if rule == "reserve" and all_at_reserve:
            give(generators, nothing, take(reserve, sum(can_give(generators, nothing))))
    return len(requests) * dt


def real_outage_hours(rule, devices, requests, dt, reserve_hours):
    """One outage of devices with charge ratings and no-load fuel, as the manual words the rules.

    Each device is a dict of its power, energy, capacity, gain, charge_power and no_load, in kW and
    deliverable kWh. A generator has a gain of 0.
    """
    devices = [dict(device, ran=0.0) for device in devices]
    stores = [device for device in devices if device["gain"] > 0]
    generators = [device for device in devices if device["gain"] == 0]

    def most(device, hours=dt, floor_hours=0.0):
        kwh = device["energy"] - floor_hours * device["power"]
        return min(max(kwh / hours - device["no_load"], 0), device["power"])

    def room(store, top_hours=np.inf):
        kwh = min(top_hours * store["power"], store["capacity"]) - store["energy"]
        return min(max(kwh / (store["gain"] * dt), 0), store["charge_power"])

    def lasts(device):
        return device["energy"] / (device["power"] + device["no_load"])

    def longest_first(group, kw):
        slopes = [device["power"] / dt for device in group]
        return _taken_from_the_top(list(map(lasts, group)), list(map(most, group)), slopes, kw)

    def wanted_of_generators(request):
        if rule == "fuel-first" or (request <= 0 and rule == "time-to-go"):
            return request
        if rule == "time-to-go":
            return sum(longest_first(stores + generators, request)[len(stores) :])
        wanted = request - sum(most(store, dt, reserve_hours) for store in stores)
        if rule == "reserve" and all(lasts(store) <= reserve_hours + 1e-9 for store in stores):
            wanted += sum(room(store, reserve_hours) for store in stores)
        return wanted

    for step, request in enumerate(requests):
        if sum(map(most, devices)) < request - 1e-10:
            low, high = 0.0, dt
            for _ in range(50):
                middle = (low + high) / 2
                holds = sum(most(device, middle) for device in devices) >= request
                low, high = (middle, high) if holds else (low, middle)
            return step * dt + low

        wanted = wanted_of_generators(request)
        limit = request + sum(map(room, stores)) if rule == "cycle" else wanted
        must_run = [each for each in generators if rule == "cycle" and 0 < each["ran"] < 1 - 1e-9]
        others = [each for each in generators if not any(each is one for one in must_run)]
        given = 0.0
        for place, each in enumerate(must_run + sorted(others, key=lasts, reverse=True)):
            if most(each) > 0 and (place < len(must_run) or given < wanted - 1e-9):
                output = min(max(limit - given, 0), most(each))
                each["energy"] -= (output + each["no_load"]) * dt
                each["ran"] += dt
                given += output
            else:
                each["ran"] = 0.0

        if request > given:
            for store, kw in zip(stores, longest_first(stores, request - given), strict=True):
                store["energy"] -= kw * dt
        elif request < given:
            heights = [-lasts(store) for store in stores]
            slopes = [store["power"] / (store["gain"] * dt) for store in stores]
            taken = _taken_from_the_top(heights, list(map(room, stores)), slopes, given - request)
            for store, kw in zip(stores, taken, strict=True):
                store["energy"] += store["gain"] * kw * dt
    return len(requests) * dt


def literal_step(power, energy, capacity, gain, action, request, dt, crosses):
    """A step whose request can be met, in kW and kWh. Returns the outputs and the energies left.

    ``energy`` and ``capacity`` are what can be delivered. SciPy's root finder gives the shift.
    """
    can_give = np.minimum(power, energy / dt)
    can_take = [
        min(p, (full - now) / (g * dt)) if g else 0.0
        for p, now, full, g in zip(power, energy, capacity, gain, strict=True)
    ]
    action, can_take = np.clip(action, -1, 1), np.array(can_take)
    if crosses:
        wanted, low, high = power * action, -can_take, can_give
    elif request < 0:
        wanted, low, high = -power * (action + 1) / 2, -can_take, 0 * power
    else:
        wanted, low, high = power * (action + 1) / 2, 0 * power, can_give

    def outputs(shift):
        return np.clip(wanted + power * shift, low, high)

    target = np.clip(request, low.sum(), high.sum())
    output = outputs(brentq(lambda shift: outputs(shift).sum() - target, -3, 3, xtol=1e-14))
    return output, energy - dt * np.where(output < 0, gain * output, output)
