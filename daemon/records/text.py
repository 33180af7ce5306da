"""Times, keys and messages as text that SQLite, JSON and the servers accept."""

from datetime import UTC, datetime

LONGEST_TEXT = 10_000


def has_date(time_s: float) -> bool:
    """Whether it lies in the years 1 to 9999. Written so that NaN is refused too."""
    return -62_135_510_400 <= time_s < 253_402_300_799


def iso_time(time_s: float) -> str:
    """A time without a date is given as a number, so that one such record stops no message and no export."""
    if not has_date(time_s):
        return f"{time_s:g} s from 1970"
    moment = datetime.fromtimestamp(round(time_s, 3), UTC)
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds").replace("+00:00", "Z")


def key_text(value: str | float) -> str:
    """A key's value in a tag or a topic: 1000, not 1000.0."""
    return value if isinstance(value, str) else f"{value:.10g}"


def storable_text(text: str) -> str:
    """A file name that is not UTF-8 holds characters that neither SQLite nor JSON takes. They become escapes."""
    return text.encode(errors="backslashreplace").decode()


def safe_text(text: str, longest: int = LONGEST_TEXT) -> str:
    """A NUL, or a byte of a file name that is not UTF-8, becomes an escape. A long text loses its middle."""
    if len(text) <= longest and text.isprintable():
        return text
    text = text.encode(errors="backslashreplace").decode().replace("\0", "\\x00")
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
