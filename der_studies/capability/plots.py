"""The figure of ``der-bench fleet``: capability curves, against the curve of a request."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from der_env.ceilings.capability import CapabilityCurve, energy_above
from der_env.model.fleet import Fleet
from der_env.model.labels import plot_label, quantity
from der_env.model.requests import Requests
from der_env.render import style

# The request's curve is drawn at evenly spaced power levels, and at the corners of the fleet's
# curve. A large fleet's corners are thinned out.
_EVEN_LEVELS = 1000
_MOST_CORNERS = 2000


def _draw_request(
    axes: Axes, curve: CapabilityCurve, requests: Requests, largest_kw: float, scale: float
) -> None:
    """Draw the request's curve, and shade where it lies above the fleet's ``curve``."""
    stride = 1 + curve.power_kw.size // _MOST_CORNERS
    levels_kw = np.union1d(np.linspace(0, largest_kw, _EVEN_LEVELS), curve.power_kw[::stride])
    step_hours = requests.step_hours or 1.0
    requested = scale * energy_above(levels_kw, requests.request_kw.copy(), step_hours)
    available = scale * np.interp(levels_kw, curve.power_kw, curve.energy_kwh)
    axes.plot(scale * levels_kw, requested, color="k", label="request")

    unserved_kwh = curve.unserved_kwh(requests)
    if unserved_kwh:
        axes.fill_between(
            scale * levels_kw,
            available,
            np.maximum(requested, available),
            color=style.VERMILION,
            alpha=0.35,
            linewidth=0,
            label=f"shortfall, at most\n{quantity(unserved_kwh, 'Wh')} deep",
        )


def capability_curves(fleets: Mapping[str, Fleet], requests: Requests | None) -> Figure:
    """The curves of one or two fleets, by name. Any request is set against the first fleet."""
    curves = [CapabilityCurve(fleet) for fleet in fleets.values()]
    largest_kw = max(curve.power_kw[-1] for curve in curves)
    if requests is not None:
        largest_kw = max(largest_kw, requests.request_kw.max())
    scale, prefix = style.kilo_or_mega(largest_kw)

    figure, axes = style.new_figure()
    for name, curve, colour in zip(fleets, curves, (style.BLUE, style.GREEN), strict=False):
        axes.plot(
            scale * curve.power_kw, scale * curve.energy_kwh, color=colour, label=plot_label(name)
        )
    if requests is not None:
        _draw_request(axes, curves[0], requests, largest_kw, scale)
    style.finish(
        axes,
        title="A request can be met iff its curve is nowhere above the fleet's",
        xlabel=f"power level ({prefix}W)",
        ylabel=f"energy above that level ({prefix}Wh)",
        xlim=(0, None),
        ylim=(0, None),
    )
    axes.legend(frameon=False)
    return figure
