"""A user's learner, named on the command line as ``mine.py`` or ``mine.py:function``."""

import importlib.util
import inspect
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from der_env.model import checks
from der_env.model.estimate import Json

DEFAULT_FUNCTION = "learn"
_NAME_OF_FILE = re.compile(r"(?P<path>.+\.py)(:(?P<function>.*))?", re.IGNORECASE | re.DOTALL)
_COPY_FOLDER = ".der-fleet-code"  # in a run's folder


def is_named_by(text: str) -> bool:
    """Whether an item of ``--algos`` names a user's file."""
    return _NAME_OF_FILE.fullmatch(text) is not None


@dataclass(frozen=True)
class LearnerFile:
    """A function in a user's file.

    Attributes:
        path: The file's absolute path.
        function: The function's name.
        source: The file's content when the sweep began. All its seeds run this very code, even if
            the user edits the file meanwhile.
    """

    path: Path
    function: str
    source: bytes = field(repr=False)

    @classmethod
    def read(cls, text: str) -> "LearnerFile":
        """Read the file that ``text`` names, and check its syntax. None of it is run."""
        match = _NAME_OF_FILE.fullmatch(text)
        assert match is not None
        path = Path(match["path"]).expanduser()
        function = DEFAULT_FUNCTION if match["function"] is None else match["function"]
        if not function.isidentifier():
            raise ValueError(f"in {text!r}, the colon must be followed by a function's name")
        if not path.is_file():
            raise FileNotFoundError(f"there is no file {path}")
        if path.name.startswith("."):
            raise ValueError(f"the runs of {path} would be hidden folders; rename the file")
        source = path.read_bytes()
        try:
            compile(source, path.name, "exec", dont_inherit=True)
        except (SyntaxError, ValueError) as error:
            raise ValueError(f"{path} is not valid Python: {error}") from None
        return cls(path.absolute(), function, source)

    @property
    def name(self) -> str:
        """``mine`` for ``mine.py``, and ``mine-other`` for ``mine.py:other``."""
        if self.function == DEFAULT_FUNCTION:
            return self.path.stem
        return f"{self.path.stem}-{self.function}"

    def load(self, folder: Path) -> Callable[..., object]:
        """Import the file, and return the function. Call this only in a process of the trial's own.

        The file sees what it would as a script: it can import the modules beside it, and it gets no
        arguments. But its ``__name__`` is not ``"__main__"``.

        Args:
            folder: Gets a copy of ``source``, for tracebacks to quote, if ``path`` has changed
                since it was read, or if this is a machine of a cluster that doesn't have it.
        """
        path = self.path
        if not path.is_file() or path.read_bytes() != self.source:
            path = folder / _COPY_FOLDER / path.name
            path.parent.mkdir()
            path.write_bytes(self.source)
        sys.path.insert(0, str(self.path.parent))
        sys.argv = [str(path)]

        module_name = self.path.stem
        if module_name in sys.modules:  # such as a file that is called random.py
            module_name += "_learner"
        spec = importlib.util.spec_from_loader(module_name, loader=None)
        assert spec is not None
        module = importlib.util.module_from_spec(spec)
        module.__file__ = str(path)
        sys.modules[module_name] = module  # which dataclasses and pickle need
        # Python's own loader could use stale bytecode, if the file was edited twice in a second.
        exec(compile(self.source, str(path), "exec", dont_inherit=True), vars(module))

        function = vars(module).get(self.function)
        if not callable(function):
            raise ValueError(f"{self.path} doesn't define a function {self.function}(trial)")
        return function


def check_keywords(
    learner: LearnerFile, params: Json, folder: Path, tell: Callable[[Json], None]
) -> None:
    """Load a learner, in a process of its own, and tell a ``refusal`` if it can't take these."""
    signature = inspect.signature(learner.load(folder))
    try:
        # A misspelt keyword also leaves one missing, and only this first call names the mistake.
        signature.bind_partial("the trial", **params)
        signature.bind("the trial", **params)
    except TypeError as error:
        keywords = list(signature.parameters)[1:]  # the first is the trial
        refusal = f"{learner.function}{signature} in {learner.path.name} can't be called: {error}"
        unknown = [name for name in params if name not in signature.parameters]
        if unknown and keywords:
            refusal += f"; {checks.suggestion(unknown[0], keywords)}"
        tell({"refusal": refusal})
