"""A block has room for one break, so the others wait for the blocks that follow."""

import math
from dataclasses import replace

from acquisition.audio.card import AudioBlock, BreakCause


class WaitingBreaks:
    """For one thread."""

    def __init__(self) -> None:
        self._from_s: dict[BreakCause, float] = {}

    def add(self, cause: BreakCause | None, from_s: float = -math.inf) -> None:
        """A block that ended before `from_s` does not carry it: a shot may ignore a block from before its start."""
        if cause:
            self._from_s.setdefault(cause, from_s)

    def marked(self, block: AudioBlock, end_s: float = math.inf) -> AudioBlock:
        """The block's own break comes first, then the one that has waited longest. `end_s` is on `from_s`'s clock."""
        cause = block.break_before or next((each for each, from_s in self._from_s.items() if from_s <= end_s), None)
        if cause is None:
            return block
        if cause in self._from_s and self._from_s[cause] <= end_s:
            del self._from_s[cause]
        return replace(block, break_before=cause)
