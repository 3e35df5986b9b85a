"""Saying what to install when an optional dependency is missing."""

from importlib.util import find_spec


def require(feature: str, extra: str, *modules: str) -> None:
    """Raise ``ImportError`` unless every module is installed. No module is imported.

    Args:
        feature: What needs the modules. It is the subject of the message.
        extra: The extra of der-fleet that installs the modules.
        modules: Their import names.
    """
    missing = [name for name in modules if find_spec(name) is None]
    if missing:
        raise ImportError(
            f"{feature} needs {', '.join(missing)}. Install der-fleet[{extra}]: in a clone, run "
            f'pip install ".[{extra}]"'
        )


def require_training(feature: str) -> None:
    """Raise ``ImportError`` unless Stable-Baselines3 and torch are installed."""
    require(feature, "train", "stable_baselines3", "torch")
