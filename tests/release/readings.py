"""What the readers gave for every small file that a release's tests read.

As a pytest plugin, it notes each such call and its result:

    PYTHONPATH=tests/release READINGS=tests/release/X.Y.Z/readings.json pytest -p readings
"""

import base64
import functools
import importlib
import json
import os
from pathlib import Path

import numpy as np

READERS = {
    "read_fleet": "fleet",
    "read_generators": "generators",
    "read_requests": "requests",
    "read_request_windows": "requests",
}
FIELDS = {
    "Fleet": "power_kw energy_kwh efficiency names departure_hours capacity_kwh charge_efficiency",
    "Generators": "capacity_kw mttf_hours mttr_hours count names",
    "Requests": "request_kw step_hours start times",
    "RequestWindows": "series starts clock_hours length",
}
_MOST_BYTES, _MOST_PER_TEST = 6000, 40
_TESTS = Path(__file__).parents[1]
_found = {}


def plain(value):
    """A reader's result, as JSON can hold it."""
    if type(value).__name__ in FIELDS:
        return {name: plain(getattr(value, name)) for name in FIELDS[type(value).__name__].split()}
    if isinstance(value, tuple | np.ndarray):
        return list(map(plain, value if isinstance(value, tuple) else value.tolist()))
    return value if value is None or isinstance(value, int | float | str) else str(value)


def content_of(reading):
    return reading["text"].encode() if "text" in reading else base64.b64decode(reading["base64"])


def _note(reader, given, options, result, scratch):
    path = Path(given if isinstance(given, str | os.PathLike) else str(getattr(given, "name", "")))
    ours = path.is_relative_to(_TESTS) or path.is_relative_to(scratch())
    if not (ours and path.is_file() and path.stat().st_size <= _MOST_BYTES):
        return
    content = path.read_bytes()
    try:
        stored = {"text": content.decode()}
    except UnicodeDecodeError:
        stored = {"base64": base64.b64encode(content).decode()}
    options = {name: value for name, value in options.items() if name != "explain"}
    reading = {"reader": reader, "suffix": "".join(path.suffixes), **stored, "options": options}
    test = os.environ["PYTEST_CURRENT_TEST"]
    if sum(by == test for by in _found.values()) < _MOST_PER_TEST:
        _found.setdefault(json.dumps(reading | {"result": plain(result)}, default=str), test)


def _noting(reader, scratch):
    @functools.wraps(reader)
    def read(path, **options):
        result = reader(path, **options)
        _note(reader.__name__, path, options, result, scratch)
        return result

    read.__kwdefaults__ = reader.__kwdefaults__  # which one reader of 0.3.0 looks up on another
    return read


def pytest_configure(config):
    def scratch():
        return config.getoption("basetemp") or os.environ.get("TMPDIR", "/tmp")

    for name, home in READERS.items():
        module = importlib.import_module(f"der_files.{home}")
        setattr(module, name, _noting(getattr(module, name), scratch))


def pytest_sessionfinish():
    Path(os.environ["READINGS"]).write_text("[\n" + ",\n".join(_found) + "\n]\n")
