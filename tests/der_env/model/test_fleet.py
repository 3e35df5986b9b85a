"""What a fleet refuses."""

import numpy as np
import pytest

from der_env import Fleet


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"power_kw": [1, 0]}, "power_kw.*device 1"),
        ({"power_kw": [1, -1]}, "power_kw.*device 1"),
        ({"power_kw": [np.inf, 1]}, "power_kw.*device 0"),
        ({"energy_kwh": [1, np.nan], "names": "ab"}, r"energy_kwh.*device 1 \('b'\)"),
        ({"energy_kwh": [-1, 1]}, "energy_kwh.*device 0"),
        ({"energy_kwh": [1]}, "energy_kwh has length 1"),
        ({"efficiency": [1, 1.1]}, "efficiency.*device 1"),
        ({"efficiency": 0}, "efficiency"),
        ({"power_kw": [], "energy_kwh": []}, "at least one device"),
        ({"power_kw": ["a", "b"]}, "power_kw must be a sequence of numbers"),
        ({"power_kw": [[1, 1]]}, "power_kw must be a flat"),
        ({"capacity_kwh": [1, 0.5]}, "capacity_kwh.*device 1"),
        ({"departure_hours": [np.nan, 1]}, "departure_hours.*device 0"),
    ],
)
def test_a_bad_fleet_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Fleet(**{"power_kw": [1, 1], "energy_kwh": [1, 1]} | arguments)
