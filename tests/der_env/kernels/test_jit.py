"""The kernels' cache."""

import os
import shutil

import pytest
from playing import ROOT, python

pytestmark = pytest.mark.slow


def test_kernels_are_cached_when_nothing_but_the_temporary_folder_is_writable(tmp_path):
    """Files stand where the cache folders would go, since permissions don't stop root."""
    shutil.copytree(ROOT / "der_env", tmp_path / "der_env", ignore=lambda *_: ["__pycache__"])
    for blocked in ("der_env/kernels/machine/__pycache__", "home"):
        (tmp_path / blocked).touch()
    home = str(tmp_path / "home")
    env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    env |= {"HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": str(tmp_path)}
    code = """
from der_env.kernels.machine.bounds import lesser
least, stats = lesser(1.0, 2.0), lesser.func.stats
print(least, len(stats.cache_hits), "fleet-kernels" in stats.cache_path)
"""
    assert [python(code, cwd=tmp_path, env=env) for _ in range(2)] == ["1.0 0 True", "1.0 1 True"]


USE = """
from der_env.kernels.machine.bounds import lesser
print(lesser(1.0, 2.0), len(lesser.func.stats.cache_hits))
"""


DAMAGE = {"a": ("nbi", 0), "b": ("nbc", 0), "c": ("nbi", 60), "d": ("nbc", 200)}
"""For each of four kernels: the kind of cache file to cut short, and how many bytes to keep."""


def test_a_damaged_cache_is_made_again(tmp_path):
    source = "from der_env.kernels.machine.jit import kernel\n"
    source += "".join(f"@kernel\ndef {name}(x): return x + 1\n" for name in DAMAGE)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/kernels.py").write_text(source)
    code = """
from mine.kernels import a, b, c, d
print({(each(1.0), len(each.func.stats.cache_hits)) for each in (a, b, c, d)})
"""
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}}
    python(code, **options)
    for name, (kind, kept) in DAMAGE.items():
        (path,) = tmp_path.rglob(f"kernels.{name}_*.{kind}")
        path.write_bytes(path.read_bytes()[:kept])
    assert [python(code, **options) for _ in range(2)] == ["{(2.0, 0)}", "{(2.0, 1)}"]


def test_a_failed_write_after_damage_leaves_no_other_signatures_code_in_use(tmp_path):
    """The second run has room for the small index, but not for the code that the index names."""
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    start = "from der_env.kernels.machine.bounds import greater\n"
    assert python(start + "print(greater(1, 2))", **options) == "2.0"
    (index,) = tmp_path.rglob("*.nbi")
    room = index.stat().st_size + 200
    assert all(path.stat().st_size > room for path in tmp_path.rglob("*.nbc"))
    index.write_bytes(b"damaged")
    little_room = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))\n"
    for limit in (little_room, ""):
        assert python(limit + start + "print(greater(1.5, 2.5))", **options) == "2.5"


def test_an_edit_recompiles_only_the_kernels_that_could_call_it(tmp_path):
    """A kernel's cache files are named after its ``__qualname__``."""
    for package in ("der_env", "der_studies"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=lambda *_: ["__pycache__"])
    code = """
from der_env.kernels.batch import advance
from der_studies.outage.kernels import take_step
print(advance.__qualname__, take_step.__qualname__)
"""
    names = python(code, cwd=tmp_path).split()
    for edited, env_and_study_change in {
        "der_studies/outage/study.py": [False, False],
        "der_studies/kernels.py": [False, True],
        "der_env/kernels/state.py": [True, True],
    }.items():
        with (tmp_path / edited).open("a") as file:
            file.write("# edited\n")
        earlier_names, names = names, python(code, cwd=tmp_path).split()
        changed = [old != new for old, new in zip(earlier_names, names, strict=True)]
        assert changed == env_and_study_change, edited


def test_a_full_disk_only_costs_the_cache(tmp_path):
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))"
    assert python(no_room + USE, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) == "1.0 0"
    assert not list(tmp_path.rglob("*.nbc"))


def test_the_basic_env_compiles_no_other_tasks_physics_and_only_the_wrappers_it_calls(tmp_path):
    code = """
import gymnasium as gym
from der_env.kernels import crossing, dispatch, observe
env = gym.make("DERFleet-v0")
env.reset()
env.step(env.action_space.sample())
kernels = dispatch.discharge, dispatch.charge, crossing.cross, observe._depart
print([bool(each.for_kernels.signatures) for each in kernels], dispatch.discharge.func.signatures)
"""
    printed = python(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    assert printed == "[True, False, False, False] []"
