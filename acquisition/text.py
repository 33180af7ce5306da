"""Detects the encoding of text files from editors and spreadsheets, and makes text safe to show in messages."""

import codecs

_MOST_CHARACTERS = 1000


def detect_encoding(head: bytes) -> str:
    """Detect the encoding from a file's first bytes.

    A byte-order mark decides. UTF-16 without that mark is recognised by its NUL bytes. Anything else is UTF-8.
    """
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[:64:2], head[1:64:2]
    if len(head) >= 8 and all(even) != all(odd) and not (any(even) and any(odd)):
        return "utf-16-le" if any(even) else "utf-16-be"
    return "utf-8-sig"


def printable(text: str) -> str:
    """Make text safe to store, log and send.

    Bytes of a file name that are not UTF-8 are shown as escapes, such as `\\xe4`.
    """
    shown = "".join(each if each.isprintable() else _escaped(each) for each in text[:_MOST_CHARACTERS])
    return shown + "..." * (len(text) > _MOST_CHARACTERS)


def _escaped(character: str) -> str:
    # Python represents a byte that is not UTF-8 as one of these surrogate code points.
    return f"\\x{ord(character) - 0xDC00:02x}" if "\udc80" <= character <= "\udcff" else ascii(character)[1:-1]
