"""Saying what to install when an optional dependency is missing."""

from importlib.util import find_spec


def require(feature: str, extra: str, *modules: str) -> None:
    missing = [name for name in modules if find_spec(name) is None]
    if missing:
        raise ImportError(
            f"{feature} needs {', '.join(missing)}. Install der-fleet[{extra}]: in a clone, run "
            f'pip install ".[{extra}]"'
        )


def require_training(feature: str) -> None:
    require(feature, "train", "stable_baselines3", "torch")
