"""The kernels' cache."""

import os
import shutil

import pytest
from playing import ROOT, python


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
print(lesser(1.0, 2.0), len(lesser.stats.cache_hits), "fleet-kernels" in lesser.stats.cache_path)
"""
    assert [python(code, cwd=tmp_path, env=env) for _ in range(2)] == ["1.0 0 True", "1.0 1 True"]


USE = """
from der_env.kernels.machine.bounds import lesser
print(lesser(1.0, 2.0), len(lesser.stats.cache_hits))
"""


@pytest.mark.parametrize(("kind", "kept"), [("nbi", 0), ("nbc", 0), ("nbi", 60), ("nbc", 200)])
def test_a_damaged_cache_is_made_again(tmp_path, kind, kept):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    python(USE, env=env)
    (path,) = tmp_path.rglob(f"*.{kind}")
    path.write_bytes(path.read_bytes()[:kept])
    assert [python(USE, env=env) for _ in range(2)] == ["1.0 0", "1.0 1"]


def test_a_full_disk_only_costs_the_cache(tmp_path):
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))"
    assert python(no_room + USE, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) == "1.0 0"
    assert not list(tmp_path.rglob("*.nbc"))
