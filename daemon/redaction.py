"""Masks the secrets that have been read in all text that leaves the station, because a server may echo them."""

_SHORTEST = 4  # Masking a shorter secret would garble the text, and so reveal the secret.
_secrets: frozenset[str] = frozenset()


def keep_secret(*secrets: str) -> None:
    global _secrets
    _secrets |= {secret for secret in secrets if len(secret) >= _SHORTEST}


def redacted(text: str) -> str:
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text
