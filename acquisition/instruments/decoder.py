"""Decodes an instrument's bytes into samples, in the same way for a port and for a file."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from acquisition.errors import describe_error
from acquisition.instruments import gill, timestamps
from acquisition.instruments.rain import RainCounter
from acquisition.instruments.registry import INSTRUMENTS
from acquisition.instruments.sample import BadLineError, InvalidReadingError, Setup, WeatherSample, require_plausible
from acquisition.ports.port import Chunk
from acquisition.text import printable


class Decoder:
    """Yields each sample, and None for each frame that is rejected.

    With `logged`, lines may have a logger's prefix, and a problem that the user must fix raises AcquisitionError.
    Without `logged`, no input raises an exception.
    """

    def __init__(self, model: str, setup: Setup, *, logged: bool = False) -> None:
        instrument = INSTRUMENTS[model]
        if setup.columns and not instrument.is_table and not instrument.takes_columns:
            # The data is a table of this instrument's readings, so read it as CSV in the instrument's axes.
            instrument, setup = INSTRUMENTS["csv"], replace(setup, axes=setup.axes or instrument.axes)
        self.parser, self._framer = instrument.parser(setup), instrument.framer()
        self._setup, self._logged = setup, logged
        self._start = re.compile(instrument.start) if logged and instrument.start else None
        self._rain, self._arrived_s = RainCounter(), 0.0
        self.last_problem: str | None = None
        self.recognised = False  # whether a well-formed frame came in which the instrument marks its reading as invalid

    def feed(self, chunk: Chunk) -> Iterator[WeatherSample | None]:
        if chunk.after_break:
            self._framer.finish()
        self._arrived_s = chunk.time_s
        return self._decode(self._framer.feed(chunk.data))

    def finish(self) -> Iterator[WeatherSample | None]:
        """Decode the bytes that are left at the end of a file."""
        return self._decode(self._framer.finish())

    def _decode(self, frames: Iterable[bytes | None]) -> Iterator[WeatherSample | None]:
        for frame in frames:
            try:
                if frame is None:
                    raise BadLineError("bytes that are not part of a frame, or a line that is too long")
                sample = self._parse_logged(frame, self._start) if self._start else self.parser(frame)
                if sample is not None:
                    yield self._corrected(require_plausible(self._with_rain(sample)))
            except Exception as error:
                if self._logged and not isinstance(error, BadLineError):
                    raise
                self.last_problem = printable(str(error)) if isinstance(error, BadLineError) else describe_error(error)
                self.recognised |= isinstance(error, InvalidReadingError)
                yield None

    def _parse_logged(self, line: bytes, start: re.Pattern[bytes]) -> WeatherSample | None:
        line = line.rstrip(b" \t\0")
        if not line.strip():
            return None
        stamp = timestamps.STAMP.search(line[:64].decode("latin-1"))
        message = start.search(line, stamp.end() if stamp else 0)
        sample = self.parser(line[message.start() :] if message else line)
        if sample is None or stamp is None:
            return sample
        return sample._replace(logged_at_s=timestamps.utc_s(stamp, self._setup))

    def _with_rain(self, sample: WeatherSample) -> WeatherSample:
        """Fill in the rain intensity from the rain counter, unless the instrument reports an intensity itself."""
        if sample.rain_total_mm is None:
            return sample
        counted_mm_h = self._rain.intensity_mm_h(sample.logged_at_s or self._arrived_s, sample.rain_total_mm)
        rain_mm_h = counted_mm_h if sample.rain_mm_h is None else sample.rain_mm_h
        return sample._replace(rain_mm_h=rain_mm_h, rain_total_mm=None)

    def _corrected(self, sample: WeatherSample) -> WeatherSample:
        if self._setup.w_correction and sample.up_m_s is not None:
            sample = sample._replace(up_m_s=gill.corrected_w(sample.up_m_s))
        return sample.turned(self._setup.azimuth_deg)
