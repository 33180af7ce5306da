"""Reads a capture or a logger's file in constant memory: plain, gzipped, or LI-COR's zipped .ghg."""

import codecs
import gzip
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, Self, cast

from acquisition.errors import AcquisitionError
from acquisition.instruments.decoder import Decoder
from acquisition.instruments.registry import INSTRUMENTS
from acquisition.instruments.sample import Setup, WeatherSample
from acquisition.instruments.table import TableParser
from acquisition.instruments.timestamps import STAMP, utc_s
from acquisition.ports.framer import LineFramer
from acquisition.ports.port import Chunk
from acquisition.text import detect_encoding

_CHUNK_BYTES = 65536
_GIVE_UP_AFTER_BYTES = 4_000_000  # without one reading
_READ_ERRORS = (OSError, EOFError, zlib.error, zipfile.BadZipFile, KeyError, RuntimeError)
_GHG_AXES = {"gill": "gill", "csi": "csat", "young": "young"}
_FIRST_FIRMWARE_WITH_CORRECT_W = 700


class LogFile:
    """`notes` lists for the user what was assumed. `rate_hz` and `height_m` are known only for a .ghg file."""

    def __init__(self, path: Path, model: str, setup: Setup) -> None:
        self.path, self.notes = path, list[str]()
        self._metadata: dict[str, str] = {}
        self.rate_hz: float | None = None
        self.height_m: float | None = None
        with ExitStack() as stack:
            try:
                self._file = stack.enter_context(path.open("rb"))
                self._stream = self._unpacked(stack)
                self._head = self._stream.read(_CHUNK_BYTES)
            except _READ_ERRORS as error:
                raise AcquisitionError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from error
            if self._metadata:
                model, setup = "csv", self._ghg_setup(setup)
            self._encoding = detect_encoding(self._head) if INSTRUMENTS[model].framer is LineFramer else None
            self._decoder = Decoder(model, self._allowing_cut_checksums(setup), logged=True)
            self._model, self._stack = model, stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def samples(self, show_position: Callable[[int], object]) -> Iterator[WeatherSample | None]:
        """Each sample, and None for each rejected line. `show_position` gets the bytes of the file read so far."""
        found = rejected = 0
        for number, samples in enumerate(self._decoded()):
            found, rejected = found + len(samples) - samples.count(None), rejected + samples.count(None)
            yield from samples
            show_position(self._file.tell())
            if not found and not self._decoder.recognised and number * _CHUNK_BYTES > _GIVE_UP_AFTER_BYTES:
                break
        if not found:
            cause = self._decoder.last_problem or "it has no rows"
            problem = f"no line of {self.path} is a valid reading of {self._model}: {cause}"
            if not self._decoder.recognised:
                raise AcquisitionError(f"{problem} ({rejected} rejected)")
            self.notes.append(problem)
        elif rejected:
            self.notes.append(f"{rejected} line(s) rejected; the last: {self._decoder.last_problem}")
        if isinstance(parser := self._decoder.parser, TableParser) and parser.chosen_columns:
            self.notes.append(f"columns used: {', '.join(map('='.join, parser.chosen_columns.items()))}")

    def _decoded(self) -> Iterator[list[WeatherSample | None]]:
        try:
            for data in self._chunks():
                yield list(self._decoder.feed(Chunk(0, data)))
            yield list(self._decoder.finish())
        except AcquisitionError as error:
            raise AcquisitionError(f"{self.path}: {error}") from None

    def _chunks(self) -> Iterator[bytes]:
        data, transcoder = self._head, None
        if self._encoding == "utf-8-sig":
            data = data.removeprefix(codecs.BOM_UTF8)
        elif self._encoding:
            transcoder = codecs.getincrementaldecoder(self._encoding)(errors="replace")
        while data:
            yield transcoder.decode(data).encode() if transcoder else data
            try:
                data = self._stream.read(_CHUNK_BYTES)
            except _READ_ERRORS as error:
                self.notes.append(f"{self.path} is cut short or damaged ({error}); only the part before that was read")
                return

    def _unpacked(self, stack: ExitStack) -> IO[bytes]:
        magic = self._file.peek(4)[:4]
        if magic.startswith(b"\x1f\x8b\x08"):
            return cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=self._file)))
        if magic != b"PK\x03\x04":
            return self._file
        archive = stack.enter_context(zipfile.ZipFile(self._file))
        tables = [name for name in archive.namelist() if name.endswith(".data") and "biomet" not in name]
        if len(tables) != 1:
            raise AcquisitionError(f"{self.path} is an archive or a spreadsheet; unpack it, or save it as CSV")
        with archive.open(tables[0].removesuffix("data") + "metadata") as metadata:
            self._metadata = dict(
                re.findall(r"^(\w+)=(.*?)\r?$", metadata.read(_CHUNK_BYTES).decode("latin-1"), re.MULTILINE)
            )
        return stack.enter_context(archive.open(tables[0]))

    def _ghg_setup(self, setup: Setup) -> Setup:
        firmware = re.match(r"2329[-.](\d+)", self._metadata.get("instr_1_sw_version", ""))
        needs_correction = bool(firmware and int(firmware[1]) < _FIRST_FIRMWARE_WITH_CORRECT_W)
        if needs_correction:
            self.notes.append("the WindMaster's firmware reads w too low, which is corrected")
        axes = setup.axes or _GHG_AXES.get(self._metadata.get("instr_1_manufacturer", ""))
        if axes is None:
            raise AcquisitionError(f"{self.path}: the axes of its sonic anemometer are not known; specify them")
        try:
            keys = ("acquisition_frequency", "instr_1_height", "instr_1_north_offset")
            self.rate_hz, self.height_m, offset_deg = (float(self._metadata.get(key) or 0) for key in keys)
        except ValueError as error:
            raise AcquisitionError(f"{self.path}: its metadata is damaged: {error}") from None
        turn_deg = offset_deg - 30 * (self._metadata.get("instr_1_wref") == "axis")
        # The file's dates are in local time. Each row also begins with the seconds since 1970, which gives the UTC
        # offset.
        row = re.search(r"^DATA\t(\d+)\t.*", self._head.decode("latin-1"), re.MULTILINE)
        if row and (stamp := STAMP.search(row[0])):
            setup = replace(setup, utc_offset_s=900 * round((utc_s(stamp, Setup()) - int(row[1])) / 900))
        return replace(
            setup,
            axes=axes,
            w_correction=setup.w_correction or needs_correction,
            azimuth_deg=setup.azimuth_deg or turn_deg,
        )

    def _allowing_cut_checksums(self, setup: Setup) -> Setup:
        text = self._head.decode(self._encoding or "latin-1", errors="replace")
        if not self._encoding or len(re.findall(r",\x03\s*[\r\n]", text)) <= text.count(",\x03") / 2:
            return setup
        self.notes.append("the logger has cut off the checksums, so complete frames are accepted without one")
        return replace(setup, checksums_cut=True)
