"""Secrets that have been read are blanked wherever text leaves the station, since a server may echo them."""

_SHORTEST = 4  # Blanking shorter ones would garble the text, and give them away.
_secrets: frozenset[str] = frozenset()


def keep_secret(*secrets: str) -> None:
    global _secrets
    _secrets |= {secret for secret in secrets if len(secret) >= _SHORTEST}


def redacted(text: str) -> str:
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text
