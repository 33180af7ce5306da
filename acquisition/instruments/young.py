"""The R. M. Young 81000: unlabelled numbers between spaces, in an order that its user has chosen."""

import re

from acquisition.instruments.columns import positions, sample_from
from acquisition.instruments.gill import checksum
from acquisition.instruments.instrument import FIRST_NUMBER, SONIC_AIR, Instrument
from acquisition.instruments.sample import BadLineError, Parser, Setup, WeatherSample
from acquisition.instruments.twin import Moment, column_values

_FACTORY_COLUMNS = ("speed3d", "direction", "elevation", "c", "ts")
_NUMBER = re.compile(rb"[+-]?\d+(\.\d+)?")
_CHECKSUM = re.compile(rb"[0-9A-Fa-f]{2}")


def young_81000(setup: Setup) -> Parser:
    columns = setup.columns or _FACTORY_COLUMNS
    places = positions(columns)

    def parse(line: bytes) -> WeatherSample:
        fields = line.split()
        has_checksum = len(fields) == len(columns) + 1 and _CHECKSUM.fullmatch(fields[-1])
        if has_checksum and checksum(line.rstrip()[:-3]) != int(fields.pop(), 16):
            raise BadLineError("wrong checksum")
        if len(fields) != len(columns) or not all(map(_NUMBER.fullmatch, fields)):
            raise BadLineError(f"expected {len(columns)} numbers: {', '.join(columns)}")
        return sample_from({name: float(fields[index]) for name, index in places.items()}, "young")

    return parse


def twin(now: Moment, setup: Setup) -> bytes:
    values, columns = column_values(now, "young"), setup.columns or ("speed3d", "direction", "elevation", "c", "ts")
    return " ".join(f"{values.get(name, 0):6.2f}" for name in columns).encode() + b"\r"


YOUNG_81000 = Instrument(
    young_81000, 38400, "young", rb" *" + FIRST_NUMBER, may_give=SONIC_AIR, twin=twin, takes_columns=True
)
