"""The ceilings that this process has already found.

A ceiling is filed under a hash of all that decides it: the task, the step, the fleet and the
requests. So it doesn't matter which seed, sampler or env drew the episode, and a changed argument
can never get an old ceiling. A sweep hands its ceilings to its trainers with ``export`` and
``adopt``.
"""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence

from der_env.episodes import ceilings
from der_env.episodes.episode import Episode

Known = dict[str, float]
"""The best return of some episodes, by each episode's key. JSON can hold it."""

# An entry takes about 200 bytes whatever the size of its episode, so the cache stays under 25 MB.
MOST_ENTRIES = 100_000
_KEY_BYTES = 16  # too many for two episodes ever to share a key by chance

_known: OrderedDict[str, float] = OrderedDict()  # the entry that was used longest ago comes first
_lock = threading.Lock()


def _key_of(episode: Episode) -> str:
    digest = hashlib.blake2b(digest_size=_KEY_BYTES)

    def add(part: object) -> None:
        if isinstance(part, tuple):
            for inner in part:
                add(inner)
            return
        content = part if isinstance(part, bytes) else repr(part).encode()
        digest.update(b"%d:" % len(content))  # so that no bytes can pass from one part to the next
        digest.update(content)

    add(episode.identity())
    return digest.hexdigest()


def adopt(known: Known) -> None:
    """Add these ceilings, and forget the ones that were used longest ago if there are too many."""
    with _lock:
        for key, best_return in known.items():
            _known[key] = best_return
            _known.move_to_end(key)
        while len(_known) > MOST_ENTRIES:
            _known.popitem(last=False)


def export() -> Known:
    """A copy of every ceiling in the cache."""
    with _lock:
        return dict(_known)


def clear() -> None:
    """Forget every ceiling, so that a benchmark can time finding them."""
    with _lock:
        _known.clear()


class Lookup:
    """Some episodes of one scenario, looked up in the cache.

    Attributes:
        missing: The episodes whose ceilings have yet to be found, without repeats.
    """

    def __init__(self, episodes: Sequence[Episode]) -> None:
        self._keys = [_key_of(episode) for episode in episodes]
        with _lock:
            self._found = {key: _known[key] for key in self._keys if key in _known}
        self._missing_by_key = {
            key: episode
            for key, episode in zip(self._keys, episodes, strict=True)
            if key not in self._found
        }
        self.missing = list(self._missing_by_key.values())

    def best_returns(self, after_each: Callable[[], object]) -> list[float]:
        """Every episode's best return. ``after_each`` is called as each missing one is found."""
        new_returns = ceilings.best_returns(self.missing, after_each)
        found = self._found | dict(zip(self._missing_by_key, new_returns, strict=True))
        adopt(found)
        return [found[key] for key in self._keys]
