"""When the receiver of a link may hear the source. The source plays by its own clock, whatever happens here."""

from daemon.config.schema import Config
from daemon.measuring.clock.trusted_time import LARGEST_DRIFT, TrustedTime
from daemon.records import Activity, Reception, Transmission
from daemon.storage.store.store import Store


class SourceAudibility:
    """Each slot counts, widened by what both clocks may be off. If the time is not trusted, every moment counts."""

    def __init__(self, config: Config, store: Store, time: TrustedTime) -> None:
        self._store, self._time = store, time
        self._timeline, self._interval_s = config.timeline, config.shot.interval_s
        self._last_id, self._was_trusted = -1, True
        self._known: tuple[float, float] | None = None  # a time, and the doubt of the source's clock then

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
        """Its last record says how good its clock was. It may have run free ever since."""
        if (last_id := self._store.last_id(Transmission)) != self._last_id:
            self._last_id = last_id
            told = [each for each in self._store.latest(Transmission, 50) if each.clock_source]
            first = [entry.record for entry in self._store.after(Reception, 0, 1)]
            if newest := max(told, key=lambda each: each.time_s, default=None):
                self._known = newest.time_s, newest.clock_doubt_s or 0.0
            elif first and self._known is None:
                self._known = first[0].time_s, 0.0
        known_s, doubt_s = self._known = self._known or (time_s, 0.0)
        return doubt_s + LARGEST_DRIFT * abs(time_s - known_s)
