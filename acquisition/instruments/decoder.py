"""From an instrument's bytes to samples."""

from acquisition.instruments.registry import INSTRUMENTS
from acquisition.instruments.sample import BadLineError, WeatherSample, require_plausible
from acquisition.ports.framer import LineFramer
from acquisition.ports.port import Chunk


class Decoder:
    """Bad lines are counted and skipped; no input makes it raise."""

    def __init__(self, instrument: str, azimuth_deg: float = 0) -> None:
        self._parse = INSTRUMENTS[instrument].parse
        self._azimuth_deg = azimuth_deg
        self._framer = LineFramer()
        self._bad_lines = 0
        self.last_problem: str | None = None

    @property
    def rejected(self) -> int:
        return self._bad_lines + self._framer.overlong_lines

    def feed(self, chunk: Chunk) -> list[WeatherSample]:
        if chunk.after_break:
            self._framer.discard_unfinished()
        samples = []
        for line in self._framer.feed(chunk.data):
            try:
                if (sample := self._parse(line)) is not None:
                    samples.append(require_plausible(sample).turned(self._azimuth_deg))
            except BadLineError as error:
                self._bad_lines += 1
                self.last_problem = str(error)
        return samples
