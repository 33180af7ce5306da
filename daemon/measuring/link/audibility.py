"""When the source may be audible at the receiver of a link. The source plays by its own clock, independently."""

from daemon.config.schema import Config
from daemon.measuring.clock.trusted_time import LARGEST_DRIFT, TrustedTime
from daemon.records import Activity, Reception, Transmission
from daemon.storage.store.store import Store


class SourceAudibility:
    """Treats the source as audible in every slot, widened by the possible error of both clocks.

    If the time is not trusted, the source is treated as audible all the time.
    """

    def __init__(self, config: Config, store: Store, time: TrustedTime) -> None:
        self._store, self._time = store, time
        self._timeline, self._interval_s = config.timeline, config.shot.interval_s
        self._last_id, self._was_trusted = -1, True
        self._known: tuple[float, float] | None = None  # a time, and the largest error of the source's clock then

    def during(self, start_s: float, end_s: float) -> Activity:
        own_doubt_s = self._time.read().doubt_s
        was_trusted, self._was_trusted = self._was_trusted, own_doubt_s is not None
        if own_doubt_s is None or not was_trusted:  # The interval may have begun before the clock was corrected.
            return "shot"
        doubt_s, timeline = own_doubt_s + self._source_doubt_s(start_s), self._timeline
        # The last slot whose sound may have begun before the end.
        slot_s = (end_s + doubt_s - timeline.source_check.start_s) // self._interval_s * self._interval_s
        if start_s - doubt_s >= slot_s + timeline.end_s:
            return "none"
        return "shot" if end_s + doubt_s > slot_s + timeline.tones.start_s else "check"

    def _source_doubt_s(self, time_s: float) -> float:
        """The largest error of the source's clock: the one in its last record, plus the possible drift since then."""
        if (last_id := self._store.last_id(Transmission)) != self._last_id:
            self._last_id = last_id
            with_clock_state = [each for each in self._store.latest(Transmission, 50) if each.clock_source]
            first = [entry.record for entry in self._store.after(Reception, 0, 1)]
            if newest := max(with_clock_state, key=lambda each: each.time_s, default=None):
                self._known = newest.time_s, newest.clock_doubt_s or 0.0
            elif first and self._known is None:
                self._known = first[0].time_s, 0.0
        known_s, doubt_s = self._known = self._known or (time_s, 0.0)
        return doubt_s + LARGEST_DRIFT * abs(time_s - known_s)
