"""NMEA 0183 from any talker: MWV, MDA and XDR."""

from collections.abc import Sequence

import pynmea2

from acquisition.instruments.gill import checksum
from acquisition.instruments.instrument import Instrument
from acquisition.instruments.sample import (
    M_S_PER_KNOT,
    M_S_PER_MPH,
    BadLineError,
    InvalidReadingError,
    Setup,
    WeatherSample,
    polar_wind,
)
from acquisition.instruments.twin import Moment
from acquisition.instruments.vaisala import HPA_PER_UNIT

_M_S_PER_UNIT = {"M": 1.0, "K": 1 / 3.6, "N": M_S_PER_KNOT, "S": M_S_PER_MPH}
# XDR's transducers by type. The digits are those of a Vaisala WXT at address 0.
_TRANSDUCERS = {
    "C": ("0", "AIRTEMP", "TEMPAIR", "AIR", "ENV_OUTAIR_T"),
    "H": ("0", "HUMIDITY", "RH", "AIR", "ENV_OUTSIDE_H"),
    "P": ("0", "BARO", "BAROMETER", "STNP", "ENV_ATMOS_P"),
    "A": ("1",),
    "S": ("1",),
}


class NmeaParser:
    """A sensor often sends the same wind in several sentences.

    Once a relative MWV has come, the wind in all other sentences is ignored.
    """

    def __init__(self, setup: Setup) -> None:
        self._azimuth_deg = setup.azimuth_deg
        self._has_relative_wind = False

    def __call__(self, line: bytes) -> WeatherSample | None:
        if line.startswith(b"!"):
            return None  # AIS
        if not line.startswith(b"$") or not line.isascii():
            raise BadLineError("not an NMEA sentence")
        try:
            sentence = pynmea2.parse(line.decode(), check=True)
        except pynmea2.SentenceTypeError:
            return None
        except (pynmea2.ParseError, IndexError) as error:
            raise BadLineError(
                "wrong checksum" if isinstance(error, pynmea2.ChecksumError) else "not an NMEA sentence"
            ) from None
        read = {"MWV": self._mwv, "MDA": self._mda, "XDR": self._xdr}.get(getattr(sentence, "sentence_type", ""))
        sample = read(sentence.data) if read else None
        return sample if sample != WeatherSample() else None

    def _mwv(self, fields: Sequence[str]) -> WeatherSample | None:
        """Reference T means "corrected for motion", not "from true north". So on a fixed mast, T is the same as R."""
        if len(fields) != 5 or fields[1] not in ("R", "T"):
            raise BadLineError("MWV without a reference")
        angle, reference, speed, unit, status = fields
        if status not in ("A", "00"):  # A WindSonic can put its own status here.
            raise InvalidReadingError(f"MWV with status {status}")
        self._has_relative_wind |= reference == "R"
        if reference == "T" and self._has_relative_wind:
            return None
        return polar_wind(_measure(speed, unit, _M_S_PER_UNIT), _number(angle))

    def _mda(self, fields: Sequence[str]) -> WeatherSample:
        if len(fields) < 20:
            raise BadLineError("MDA with too few fields")
        wind = WeatherSample()
        if not self._has_relative_wind:
            speed_m_s = _number(fields[18]) if fields[18] else _measure(fields[16], "N", _M_S_PER_UNIT)
            # This direction is already from true north, so cancel the rotation that the decoder applies later.
            wind = polar_wind(speed_m_s, _number(fields[12])).turned(-self._azimuth_deg)
        pressure_hpa = _measure(fields[2], "B", HPA_PER_UNIT) or _measure(fields[0], "I", HPA_PER_UNIT)
        return wind._replace(
            temperature_c=_number(fields[4]), relative_humidity_pct=_number(fields[8]), pressure_hpa=pressure_hpa
        )

    def _xdr(self, fields: Sequence[str]) -> WeatherSample:
        groups = [fields[start : start + 4] for start in range(0, len(fields), 4) if any(fields[start : start + 4])]
        if any(len(group) < 4 or len(group[0]) != 1 or len(group[2]) > 1 for group in groups):
            raise BadLineError("XDR whose groups are out of step")
        found = {
            kind: (value, unit) for kind, value, unit, name in groups if name.upper() in _TRANSDUCERS.get(kind, ())
        }

        def measure(kind: str, factors: dict[str, float]) -> float | None:
            return _measure(*found[kind], factors) if kind in found else None

        wind = (
            WeatherSample()
            if self._has_relative_wind
            else polar_wind(measure("S", _M_S_PER_UNIT), measure("A", {"D": 1}))
        )
        return wind._replace(
            temperature_c=measure("C", {"C": 1}),
            relative_humidity_pct=measure("H", {"P": 1}),
            pressure_hpa=measure("P", HPA_PER_UNIT),
        )


def _number(field: str) -> float | None:
    try:
        return float(field) if field else None
    except ValueError:
        raise BadLineError(f"{field!r} is not a number") from None


def _measure(field: str, unit: str, factors: dict[str, float]) -> float | None:
    value = _number(field)
    if value is not None and unit not in factors:
        raise BadLineError(f"unknown unit {unit!r}")
    return None if value is None else value * factors[unit]


def twin(now: Moment, _: Setup) -> bytes:
    sentences = (
        f"WIMWV,{now.direction_deg:.1f},R,{3.6 * now.speed_m_s:.1f},K,A",
        f"WIXDR,C,{now.temperature_c:.1f},C,0,H,{now.relative_humidity_pct:.1f},P,0,P,{now.pressure_hpa:.1f},H,0",
    )
    return b"".join(b"$%b*%02X\r\n" % (each.encode(), checksum(each.encode())) for each in sentences)


NMEA = Instrument(NmeaParser, 4800, start=rb"[$!]", twin=twin, simulated_rate_hz=0.1)
