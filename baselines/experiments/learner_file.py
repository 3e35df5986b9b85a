"""A user's learner, named on the command line as ``mine.py`` or ``mine.py:function``."""

import hashlib
import importlib.util
import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType

from baselines.experiments.trial import Trial

DEFAULT_FUNCTION = "learn"
_NAME_OF_FILE = re.compile(r"(?P<path>.+\.py)(:(?P<function>.*))?", re.IGNORECASE | re.DOTALL)
_OUR_PACKAGES = ("baselines", "der_env")  # these are beside a learner that is kept in a clone


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _modules_imported_from(folder: Path) -> Iterator[Path]:
    """The file of each module that this process has imported from directly within ``folder``.

    That is ``folder/NAME.py``, or any file of the package ``folder/NAME``. So the libraries of a
    virtual environment that lies inside the folder don't count.
    """
    for module_name, module in list(sys.modules.items()):
        top_name = module_name.partition(".")[0]
        file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
        if top_name in _OUR_PACKAGES or not isinstance(file, str):
            continue
        path = Path(file)
        is_single_file = path == folder / f"{top_name}.py"
        is_in_package = path.is_relative_to(folder / top_name)
        if (is_single_file or is_in_package) and path.is_file():
            yield path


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

    def hashes(self) -> dict[str, str]:
        """A hash of this file, and of each module beside it that this process has imported.

        The keys are paths from this file's folder. A user's settings are often in such a module.
        """
        found = {self.path.name: _sha256(self.source)}
        for path in _modules_imported_from(self.path.parent):
            if path != self.path:
                found[path.relative_to(self.path.parent).as_posix()] = _sha256(path.read_bytes())
        return found

    def changed_since(self, hashes: dict[str, str]) -> list[str]:
        """The files whose content is no longer what it was when ``hashes`` were taken."""
        changed = []
        for name, sha256 in hashes.items():
            path = self.path.parent / name
            if not path.is_file() or _sha256(path.read_bytes()) != sha256:
                changed.append(name)
        return changed

    def load(self, copy: Path) -> Callable[[Trial], object]:
        """Import the file, and return the function. Call this only in a process of the trial's own.

        The file sees what it would as a script: it can import the modules beside it, and it gets no
        arguments. But its ``__name__`` is not ``"__main__"``.

        Args:
            copy: A file that holds ``source``. It is imported if ``path`` has changed since it was
                read, or if this is a machine of a cluster that doesn't have it.
        """
        is_unchanged = self.path.is_file() and self.path.read_bytes() == self.source
        path = self.path if is_unchanged else copy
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
