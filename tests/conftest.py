import contextlib
import gc
import os
import signal
from pathlib import Path

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[name] = "1"
os.environ["MPLBACKEND"] = "Agg"
# Many tests start a process, and each would otherwise compile all of the project's Python again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# A shell's background job ignores Ctrl-C, and so would the endless commands that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Each full collection of garbage walks all of torch and pandas, so make them rare.
gc.set_threshold(50_000)

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

import der_env  # noqa: E402, F401

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("EXAMPLES", 100)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_ignore_collect(collection_path, config):
    """``make quick`` doesn't import a module whose tests are all slow, as it may load torch."""
    if config.getoption("markexpr") != "not slow" or collection_path.suffix != ".py":
        return None
    lines = collection_path.read_text(encoding="utf-8").splitlines()
    return True if "pytestmark = pytest.mark.slow" in lines else None


def pytest_collection_finish():
    gc.freeze()  # what the tests' modules have imported stays to the end


@pytest.fixture(autouse=True, scope="session")
def elsewhere(tmp_path_factory):
    """Tests run in an empty folder, so that they neither see nor touch a user's files."""
    with contextlib.chdir(tmp_path_factory.mktemp("elsewhere")):
        yield


@pytest.fixture
def data():
    beside_clone = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("DER_FLEET_DATA", beside_clone))
    if not folder.is_dir():
        pytest.skip("there is no folder of real data; docs/development.md says how to make one")
    return folder


def in_process(main, monkeypatch, capsys):
    """A function that runs a command here, and returns (exit status, stdout, stderr)."""

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["der", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def bench(monkeypatch, capsys):
    from der_cli.bench.app import main

    return in_process(main, monkeypatch, capsys)


@pytest.fixture
def der_train(monkeypatch, capsys):
    from der_cli.train.app import main

    return in_process(main, monkeypatch, capsys)


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    from runs import small_run

    return small_run(tmp_path_factory.mktemp("saved") / "run")


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are made but saved as empty files, since drawing a report's takes a second."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
