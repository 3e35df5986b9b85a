"""The package's version, in a low layer so that any module can put it in its results."""

__version__ = "0.5.0"
