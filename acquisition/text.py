"""Text as editors and spreadsheets save it, and as messages can show it."""

import codecs

_MOST_CHARACTERS = 1000


def detect_encoding(head: bytes) -> str:
    """From a file's first bytes: its byte-order mark, or the NULs of UTF-16 without one. Otherwise UTF-8."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[:64:2], head[1:64:2]
    if len(head) >= 8 and all(even) != all(odd) and not (any(even) and any(odd)):
        return "utf-16-le" if any(even) else "utf-16-be"
    return "utf-8-sig"


def printable(text: str) -> str:
    """Safe to store, log and send. A file name's bytes that are not UTF-8 are shown as escapes, such as `\\xe4`."""
    shown = "".join(each if each.isprintable() else _escaped(each) for each in text[:_MOST_CHARACTERS])
    return shown + "..." * (len(text) > _MOST_CHARACTERS)


def _escaped(character: str) -> str:
    # Python keeps such a byte as one of these code points.
    return f"\\x{ord(character) - 0xDC00:02x}" if "\udc80" <= character <= "\udcff" else ascii(character)[1:-1]
