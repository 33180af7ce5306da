"""Which farfield this is."""

from importlib.metadata import PackageNotFoundError, version


def named_version() -> str:
    try:
        return f"farfield {version('farfield')}"
    except PackageNotFoundError:  # run from a checkout
        return "farfield"
