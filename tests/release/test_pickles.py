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


@pytest.mark.parametrize("path", BEHAVIOUR, ids=lambda path: f"{path.parts[-3]}/{path.stem}")
def test_a_pickle_behaves_as_it_did(path):
    thing = pickle.loads(path.read_bytes())
    assert_holds(pickles.behaviour(path.stem, thing), BEHAVIOUR[path])


def test_a_pickle_loads_before_anything_is_imported():
    path = HERE / "0.4.0/pickles/outage.pickle"
    text = python(f"import pickle; print(pickle.load(open({str(path)!r}, 'rb')))")
    assert text == BEHAVIOUR[path]["text"]
