"""The rain intensity, from a counter of accumulated rain."""

_SHORTEST_SPAN_S = 0.5  # Lines that arrive together give no usable time difference.
_LONGEST_SPAN_S = 2 * 3600  # After a longer gap, it is unknown when the rain fell.


class RainCounter:
    def __init__(self) -> None:
        self._last: tuple[float, float] | None = None

    def intensity_mm_h(self, time_s: float, total_mm: float) -> float | None:
        """The mean intensity since the last reading that was used. None at the first, or if the span is unusable."""
        if self._last is None:
            self._last = time_s, total_mm
            return None
        span_s, last_mm = time_s - self._last[0], self._last[1]
        if 0 <= span_s < _SHORTEST_SPAN_S:
            return None
        self._last = time_s, total_mm
        # If the counter went down, it was reset, so its whole value is new rain.
        fallen_mm = total_mm - last_mm if total_mm >= last_mm else total_mm
        return 3600 * fallen_mm / span_s if 0 < span_s <= _LONGEST_SPAN_S else None
