"""The intensity of rain, from a counter of the rain so far."""

_SHORTEST_SPAN_S = 0.5  # Lines that arrive together tell nothing about time.
_LONGEST_SPAN_S = 2 * 3600  # After a longer silence, nobody knows when the rain fell.


class RainCounter:
    def __init__(self) -> None:
        self._last: tuple[float, float] | None = None

    def intensity_mm_h(self, time_s: float, total_mm: float) -> float | None:
        """The mean since the last reading that was used. None if there is none."""
        if self._last is None:
            self._last = time_s, total_mm
            return None
        span_s, last_mm = time_s - self._last[0], self._last[1]
        if 0 <= span_s < _SHORTEST_SPAN_S:
            return None
        self._last = time_s, total_mm
        # A counter that has fallen was reset, so all that it shows is new.
        fallen_mm = total_mm - last_mm if total_mm >= last_mm else total_mm
        return 3600 * fallen_mm / span_s if 0 < span_s <= _LONGEST_SPAN_S else None
