"""Times, keys and messages as text that SQLite, JSON and the servers accept."""

from datetime import UTC, datetime

LONGEST_TEXT = 10_000


def has_date(time_s: float) -> bool:
    """Whether the time lies in the years 1 to 9999. Written so that NaN is refused too."""
    return -62_135_510_400 <= time_s < 253_402_300_799


def iso_time(time_s: float) -> str:
    """The time in ISO 8601, in UTC.

    A time outside the years 1 to 9999 is written as a number, so that one bad record cannot stop a message or an
    export.
    """
    if not has_date(time_s):
        return f"{time_s:g} s from 1970"
    moment = datetime.fromtimestamp(round(time_s, 3), UTC)
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds").replace("+00:00", "Z")


def key_text(value: str | float) -> str:
    """A key's value as text for a tag or a topic: 1000, not 1000.0."""
    return value if isinstance(value, str) else f"{value:.10g}"


def storable_text(text: str) -> str:
    """Escape the characters that SQLite and JSON reject. They come from file names that are not UTF-8."""
    return text.encode(errors="backslashreplace").decode()


def safe_text(text: str, longest: int = LONGEST_TEXT) -> str:
    """Escape NUL characters and bytes that are not UTF-8. Shorten a long text by cutting out its middle."""
    if len(text) <= longest and text.isprintable():
        return text
    text = storable_text(text).replace("\0", "\\x00")
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
