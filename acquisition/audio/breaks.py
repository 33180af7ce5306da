"""A queue of breaks in the audio. A block can report only one break, so the others wait for later blocks."""

import math
from dataclasses import replace

from acquisition.audio.card import AudioBlock, BreakCause


class WaitingBreaks:
    """The breaks that no block has reported yet. Not thread-safe."""

    def __init__(self) -> None:
        self._from_s: dict[BreakCause, float] = {}

    def add(self, cause: BreakCause | None, from_s: float = -math.inf) -> None:
        """Queue a break for a block that ends at or after `from_s`.

        An earlier block must not report the break, because a shot may ignore blocks from before its start.
        """
        if cause:
            self._from_s.setdefault(cause, from_s)

    def marked(self, block: AudioBlock, end_s: float = math.inf) -> AudioBlock:
        """Return the block with its own break or, if it has none, with the queued break that has waited longest.

        `end_s` is the end of the block, on the same clock as `from_s` in `add`.
        """
        cause = block.break_before or next((each for each, from_s in self._from_s.items() if from_s <= end_s), None)
        if cause is None:
            return block
        if cause in self._from_s and self._from_s[cause] <= end_s:
            del self._from_s[cause]
        return replace(block, break_before=cause)
