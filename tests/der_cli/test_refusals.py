"""Work that can't succeed doesn't start, and leaves nothing behind."""

import pytest
from runs import SMALL_FLAGS

pytestmark = pytest.mark.slow

TOO_LARGE = ["--env", "DERFleetRecharge-v0", "--env-arg", "n_devices=5000"]


@pytest.fixture(autouse=True)
def no_training(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in ("der_cli.train.app._train_here", "train.sweep.train_apart"):
        monkeypatch.setattr(name, lambda *_, **__: pytest.fail("training began"))


@pytest.mark.parametrize("name", ["run", "sweep"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "/proc/sweep"], "can't write to /proc/sweep"),
        (["--out", "/proc/self"], "/proc/self"),
        (["--out", "new/" + "x" * 300], "too long"),
        (TOO_LARGE, "ceiling's linear program is 600,000, above the limit"),
        (["--env-arg", "horizon_hours=1000000"], "steps × num_envs"),
        (["--device", "nonsense"], "device 'nonsense'"),
    ],
)
def test_refused_before_any_work(der_train, tmp_path, name, arguments, message):
    status, _, said = der_train(name, *arguments)
    assert status == 1 and message in said and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (MemoryError(), "error: out of memory"),
        (RuntimeError("DefaultCPUAllocator: can't allocate memory"), "error: out of memory ("),
        (OSError(), "error: OSError"),
        (EOFError("Ran out of input"), "ended too soon: Ran out of input"),
        (KeyError(), "error: KeyError()"),
    ],
)
def test_a_failure_has_a_cause_and_does_not_block_the_next_try(
    der_train, monkeypatch, tmp_path, error, message
):
    def fail(run):
        raise error

    monkeypatch.setattr("der_cli.train.app._train_here", fail)
    for _ in range(2):
        status, _, said = der_train("run", "--out", "run", *SMALL_FLAGS)
        assert status == 1 and message in said
    assert (tmp_path / "run/unfinished.1/run.json").exists()


def test_a_run_that_starts_meanwhile_takes_the_next_name(der_train, monkeypatch, tmp_path):
    folders = []

    def train_after_a_rival(plan, folder):
        folders.append(folder.name)
        if len(folders) == 1:
            assert der_train("run")[0] == 0

    monkeypatch.setattr("der_cli.train.app._train_and_report", train_after_a_rival)
    assert der_train("run")[0] == 0
    assert folders == ["DERFleet-v0-ppo-set-seed0", "DERFleet-v0-ppo-set-seed0-2"]


def test_the_help_of_a_sweep_is_mostly_for_researchers(der_train):
    shown = der_train("sweep", "--help")[1]
    assert shown.index("--algos") < shown.index("--param") < shown.index("--split")
    assert "--delimiter" not in shown and "der-bench run --help" in " ".join(shown.split())
