"""Nothing is lost by a write: not to a full disk, a closed pipe or a command that was killed."""

import contextlib
import errno
import os
import resource
from pathlib import Path

import pytest
from playing import ROOT
from trials import finished_trial

from baselines.storage import writing
from baselines.storage.writing import check_unused, new_folder

FLEET = ROOT / "examples/data/fleet.csv"
LONG = "x" * 100


@contextlib.contextmanager
def small_files():
    """No file can grow past ten bytes, which lets ``check_writable`` pass."""
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sys.dont_write_bytecode", True)  # an import would leave a truncated .pyc
        resource.setrlimit(resource.RLIMIT_FSIZE, (10, usual[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def fill_folder(folder, content):
    with new_folder(folder) as draft:
        writing.write_atomically(draft / "result", content)


@pytest.mark.parametrize(
    ("write", "content"),
    [
        (writing.write_atomically, LONG),
        (writing.write_new_file, LONG),
        (writing.save_csv, [[LONG]]),
        (writing.save_json, {"text": LONG}),
        (fill_folder, LONG),
    ],
    ids=["atomically", "new file", "csv", "json", "folder"],
)
def test_a_failed_write_names_the_path_as_it_was_given(tmp_path, write, content):
    with contextlib.chdir(tmp_path), pytest.raises(OSError) as raised, small_files():
        write(Path("out"), content)
    assert str(raised.value) == "can't write to out: File too large"
    assert raised.value.errno == errno.EFBIG
    assert not list(tmp_path.glob(".*"))


def test_a_named_failure_keeps_its_type(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"can't write to .*absent/out: No such file"):
        writing.write_atomically(tmp_path / "absent/out", LONG)


def test_a_new_file_never_replaces_one(tmp_path):
    writing.write_new_file(tmp_path / "out", "first")
    with pytest.raises(FileExistsError, match=r"^\S+ already exists"):
        writing.write_new_file(tmp_path / "out", "second")
    assert names(tmp_path) == ["out"] and (tmp_path / "out").read_text() == "first"


@pytest.mark.slow
def test_the_drafts_of_a_killed_command_do_not_block_the_next(bench, undrawn, tmp_path):
    (tmp_path / ".draft.0123abcd.part").mkdir()
    (tmp_path / ".draft.0123abcd.part/answers.json").write_text("{")
    (tmp_path / ".trial.json.0123abcd.part").write_text("{")
    status, _, err = bench("fleet", "--fleet", FLEET, "--out", tmp_path)
    assert status == 0 and f"Wrote answers.json, capability.png in {tmp_path}." in err


@pytest.mark.parametrize("name", [".hidden", "download.part"])
def test_any_other_file_makes_a_folder_used(tmp_path, name):
    (tmp_path / name).touch()
    with pytest.raises(FileExistsError):
        check_unused(tmp_path)


@pytest.mark.parametrize("existed", [False, True])
def test_of_two_writers_the_first_to_finish_keeps_the_folder(tmp_path, existed):
    out = tmp_path if existed else tmp_path / "out"
    with pytest.raises(FileExistsError), new_folder(out) as draft:
        (draft / "result").write_text("slower")
        fill_folder(out, "faster")
    assert names(out) == ["result"] and (out / "result").read_text() == "faster"


def test_a_writer_that_has_found_the_folder_unused_keeps_it(tmp_path, monkeypatch):
    """A rival comes at the worst moment: after the last look, and before the first file moves."""
    rename = Path.rename

    def rename_after_a_rival(path, target):
        if path.name == "result":
            monkeypatch.undo()
            with pytest.raises(FileExistsError):
                fill_folder(tmp_path, "rival")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", rename_after_a_rival)
    fill_folder(tmp_path, "first")
    assert names(tmp_path) == ["result"] and (tmp_path / "result").read_text() == "first"


BRIEF = {
    "run": "--agents lpf --episodes 2",
    "compare": "trial --no-reference",
    "suite": "--agents lpf",
    "paper": "--json",
    "fleet": "--fleet fleet.csv",
    "outage": "--fleet fleet.csv --requests demand.csv --hours 4 --ceiling-starts 0",
    "adequacy": "--fleet fleet.csv --requests demand.csv --generators generators.csv --years 4",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BRIEF)
def test_results_are_printed_after_the_write_even_if_it_fails(
    bench, undrawn, tmp_path, monkeypatch, capsys, name
):
    def find_the_disk_full(draft, folder):
        assert capsys.readouterr().out == ""
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.chdir(tmp_path)
    Path("fleet.csv").write_text("power_kw,energy_kwh\n10,20\n")
    Path("demand.csv").write_text("demand_kw\n" + "40\n60\n" * 24)
    Path("generators.csv").write_text("capacity_kw,mttf_hours,mttr_hours\n50,90,10\n")
    finished_trial(tmp_path / "trial")
    monkeypatch.setattr("baselines.scoring.suite.ROWS", {"standard": 10})
    monkeypatch.setattr("baselines.reports.paper.SCENARIOS", {})
    monkeypatch.setattr("baselines.storage.writing._rename_draft", find_the_disk_full)
    status, out, err = bench(name, *BRIEF[name].split(), "--out", "out")
    assert status == 1 and out, err
    assert err.endswith("error: can't write to out: No space left on device\n")
