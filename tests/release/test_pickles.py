"""What users pickled with a release loads, and behaves as it did."""

import json
import pickle
from pathlib import Path

import pickles
import pytest
from playing import python
from test_release import assert_holds

HERE = Path(__file__).parent
BEHAVIOUR = {
    path.parent / f"{name}.pickle": behaviour
    for path in sorted(HERE.glob("*/pickles/behaviour.json"))
    for name, behaviour in json.loads(path.read_text()).items()
}


def case(path):
    needs_torch = path.stem in ("sb3", "differentiable", "agent_torch", "agent_set_policy")
    marks = [pytest.mark.slow] if needs_torch else []
    return pytest.param(path, id=f"{path.parts[-3]}/{path.stem}", marks=marks)


@pytest.mark.parametrize("path", [case(path) for path in BEHAVIOUR])
def test_a_pickle_behaves_as_it_did(path):
    thing = pickle.loads(path.read_bytes())
    assert_holds(pickles.behaviour(path.stem, thing), BEHAVIOUR[path])


@pytest.mark.slow
def test_a_pickle_loads_before_anything_is_imported():
    path = HERE / "0.4.0/pickles/outage.pickle"
    text = python(f"import pickle; print(pickle.load(open({str(path)!r}, 'rb')))")
    assert_holds(text, BEHAVIOUR[path]["text"])
