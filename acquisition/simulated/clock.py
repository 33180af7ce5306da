"""A clock that does not wait."""

import time


class SimulatedClock:
    """With `paced`, it hurries only until it has caught up with the real time."""

    def __init__(self, start_s: float, *, paced: bool = False) -> None:
        self._now_s = start_s
        self._paced = paced

    def now_s(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        self._now_s += duration_s
        if self._paced:
            time.sleep(max(0, min(duration_s, self._now_s - time.time())))

    def is_synchronised(self) -> bool:
        return False
