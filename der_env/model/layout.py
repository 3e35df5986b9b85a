"""Which values an observation holds, and in what order."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    """An observation is the blocks, then the fleet-wide values, and then any distractors.

    Attributes:
        blocks: The name of each block. A block has a value for every device.
        fleet_wide: The name of each value that concerns the whole fleet, such as the request.
        distractors: How many meaningless values follow those.
    """

    blocks: tuple[str, ...]
    fleet_wide: tuple[str, ...]
    distractors: int = 0

    def size(self, n_devices: int) -> int:
        """The number of values in an observation."""
        return len(self.blocks) * n_devices + len(self.fleet_wide) + self.distractors

    def __str__(self) -> str:
        parts = [*self.blocks, *self.fleet_wide]
        if self.distractors:
            parts.append(f"distractors={self.distractors}")
        return ", ".join(parts)
