"""Reads variables from a file as systemd's `EnvironmentFile=` does, so that a command sees what the service sees."""

import re
from pathlib import Path

from daemon.config.data_dir import MAX_CONFIG_BYTES

# A value is any number of quoted parts, and then plain text up to the end of the line. A quote inside plain text is
# an ordinary character. A quote that is not closed runs to the end of the file.
# A comment always ends with its line; before version 254, systemd continues it after a backslash.
_QUOTED = r"""(?:'([^']*)'?|"((?:[^"\\]|\\.)*+)"?)[ \t]*"""
_COMMENT_OR_ASSIGNMENT = re.compile(
    rf"[#;][^\r\n]*|(?P<name>\S[^=\r\n]*+)(?:=[ \t]*(?P<quoted>(?:{_QUOTED})*+)(?P<plain>(?:[^\\\r\n]|\\.)*+))?",
    re.DOTALL,
)


def read_variable(path: Path, name: str) -> str:
    """The last value that the file gives to `name`; empty if it gives none. Raises OSError and ValueError."""
    with path.open("rb") as file:
        data = file.read(MAX_CONFIG_BYTES + 1)
    if len(data) > MAX_CONFIG_BYTES:
        raise ValueError("it is over 1 MB")
    # Other encodings are not converted. The command would then find a secret that the service does not find.
    if b"\0" in data or data.startswith(b"\xef\xbb\xbf" + name.encode()):
        raise ValueError("systemd needs it saved as UTF-8 without a byte-order mark")
    value = ""
    for line in _COMMENT_OR_ASSIGNMENT.finditer(data.decode(errors="surrogateescape")):
        if line["plain"] is not None and line["name"].rstrip() == name:
            value = _unquoted(line["quoted"]) + _unescaped(line["plain"], ".")
    return value


def _unquoted(text: str) -> str:
    return "".join(single + _unescaped(double, r'["\\`$]') for single, double in re.findall(_QUOTED, text, re.DOTALL))


def _unescaped(text: str, escapable: str) -> str:
    """A backslash at the end of a line joins the next line to it."""
    return re.sub(rf"\\(?:\n|({escapable}))", r"\1", text)
