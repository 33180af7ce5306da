"""Text as editors and spreadsheets save it."""

import codecs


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
