"""`farfield deploy`"""

from pathlib import Path
from typing import Annotated

import typer

from daemon.errors import StationError

# In a checkout, this is a symlink to the top-level deploy folder. The link gets those files into the wheel without a
# separate package.
_SOURCE = Path(__file__).parents[1] / "deploy"


def deploy(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace existing files that differ.")] = False,
) -> None:
    """Write out the files for systemd, udev, Mosquitto, InfluxDB, Grafana and Compose."""
    if folder.exists() and not folder.is_dir():
        raise StationError(f"{folder} is a file; name a folder")
    contents = {folder / name: content for name, content in _shipped().items()}
    try:
        to_write = {path: new for path, new in contents.items() if not (path.exists() and path.read_bytes() == new)}
        replaced = [path for path in to_write if path.exists()]
        if replaced and not overwrite:
            names = ", ".join(str(path.relative_to(folder)) for path in replaced)
            raise StationError(
                f"nothing was written, because these differ in {folder}: {names}. "
                "Name a new folder and compare, or give --overwrite to lose the changes."
            )
        for path, content in to_write.items():
            _write(path, content)
            if path in replaced:
                print(f"Replaced {path}")
    except OSError as error:
        raise StationError(f"cannot write {error.filename or folder}: {error.strerror}") from None
    print(f"Wrote {len(to_write)} of {len(contents)} files to {folder}." if to_write else f"{folder} is up to date.")


def _shipped() -> dict[Path, bytes]:
    """The files to write. Skips Grafana's generator, and hidden files: a checkout may hold a .env with passwords."""
    if not _SOURCE.is_dir():
        raise StationError(f"{_SOURCE} is missing; install farfield from a wheel or from git")
    names = (path.relative_to(_SOURCE) for path in sorted(_SOURCE.rglob("*")) if path.is_file())
    return {
        name: (_SOURCE / name).read_bytes()
        for name in names
        if not any(part[0] == "." for part in name.parts) and not name.is_relative_to("grafana/generator")
    }


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    if content.startswith(b"#!"):
        path.chmod(0o755)
