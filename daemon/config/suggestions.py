"""Help with misspelt names."""

import difflib
from collections.abc import Collection


def did_you_mean(word: str, known: Collection[str]) -> str:
    """A clause to append to a message; empty if nothing is close."""
    # People often omit the unit at the end of a key, and difflib may then find no match.
    longer = [name for name in known if name.startswith(f"{word}_")]
    close = longer or difflib.get_close_matches(word, list(known), n=1)
    return f"; did you mean {close[0]}?" if close else ""


def one_of(word: str, known: Collection[str], expected: str | None = None) -> str:
    if word not in known:
        raise ValueError(f"expected {expected or ' or '.join(known)}, not {word!r}{did_you_mean(word, known)}")
    return word
