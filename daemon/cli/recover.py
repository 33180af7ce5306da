"""`farfield recover`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daemon.cli.common import JsonOption, StationArgument, StationDataOption, data_folder, print_json_lines, print_table
from daemon.errors import StationError

if TYPE_CHECKING:
    from daemon.storage.store.store import Store

_SHOWN_SPANS = 3


def recover(
    config_path: StationArgument = None,
    data_dir: StationDataOption = None,
    into: Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder, instead of the live store.")] = None,
    file: Annotated[
        Path | None, typer.Option("--file", metavar="FILE", help="The damaged store to read; needs --into.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Copy the readable records out of a damaged store, without changing it. It works while the station runs."""
    if into:
        _into_new_folder(file or _damaged_in(data_folder(config_path, data_dir)), into, as_json)
    elif file:
        raise StationError("--file needs --into DIR, since its record ids may already be in use in the live store")
    else:
        _into_live_store(data_folder(config_path, data_dir), as_json)


def _into_live_store(data_dir: Path, as_json: bool) -> None:
    from daemon.storage.store.damage import find_damage, finish_setting_aside, set_aside, unrecovered
    from daemon.storage.store.files import STORE_FILE, is_in_use, require_store
    from daemon.storage.store.folder import own_folder
    from daemon.storage.store.store import Store

    path = data_dir / STORE_FILE
    if data_dir.is_dir() and not is_in_use(data_dir):
        finish_setting_aside(path)
        require_store(path)
        with own_folder(data_dir):
            if damage := find_damage(path, whole=True):
                set_aside(path, damage)
    with Store(path) as reader:
        station, files = reader.settings().get("station", "station"), unrecovered(reader)
    if not files and is_in_use(data_dir) and (damage := find_damage(path, whole=True)):
        raise StationError(
            f"{path} is damaged ({damage}) in a part that the station has not read; stop it, and try again"
        )
    if not files:
        raise StationError(f"{data_dir} holds no damaged store that is still to be recovered")
    with Store(path, station) as store:
        for file in files:
            _read(file, store, as_json)


def _damaged_in(data_dir: Path) -> Path:
    from daemon.storage.store.damage import damaged_stores
    from daemon.storage.store.files import STORE_FILE

    files = damaged_stores(data_dir) or [data_dir / STORE_FILE]
    if len(files) > 1:
        raise StationError(f"choose one with --file: {', '.join(map(str, files))}")
    return files[0]


def _into_new_folder(file: Path, folder: Path, as_json: bool) -> None:
    from daemon.storage.store.damage import carry_over, require_ours
    from daemon.storage.store.files import STORE_FILE, is_in_use, require_store
    from daemon.storage.store.folder import own_folder
    from daemon.storage.store.raw_pages import PageFile
    from daemon.storage.store.salvage import Salvage
    from daemon.storage.store.store import Store

    require_store(file)
    if file.name == STORE_FILE and is_in_use(file.parent):
        raise StationError(f"a station is writing to {file}; stop it first")
    if (folder / STORE_FILE).exists():
        raise StationError(f"--into: {folder} holds a store already; choose a new folder")
    with PageFile(file) as pages:
        salvage = Salvage(pages)
        require_ours(file, salvage)
        with own_folder(folder):
            carry_over(salvage, folder / STORE_FILE, file.name, "it was given to `farfield recover`")
            with Store(folder / STORE_FILE, str(salvage.settings().get("station", "station"))) as store:
                _read(file, store, as_json)


def _read(file: Path, store: "Store", as_json: bool) -> None:
    from daemon.records.text import iso_time
    from daemon.storage.store import recovery
    from daemon.storage.store.raw_pages import PageFile
    from daemon.storage.store.salvage import Salvage

    with PageFile(file) as pages:
        outcomes = recovery.recover(Salvage(pages), file.name, store)
    spans = {each.kind: [[iso_time(end_s) for end_s in span] for span in each.lost_spans_s] for each in outcomes}
    if as_json:
        print_json_lines(
            {"file": str(file), "kind": each.kind, "read": each.read, "added": each.added, "lost": each.lost}
            | {"lost_spans": spans[each.kind]}
            for each in outcomes
        )
        return
    print_table(
        ["kind", "read", "added", "lost", "lost between"],
        (
            [each.kind, each.read, each.added, "unknown" if each.lost is None else each.lost, _listed(spans[each.kind])]
            for each in outcomes
        ),
    )
    lost = "The lost spans are stored as `gaps` records" if any(spans.values()) else "No record is lost"
    read = sum(each.read for each in outcomes)
    print(f"\n{read} records of {file} are in {store.path}. {lost}. The damaged file is unchanged.")


def _listed(spans: list[list[str]]) -> str:
    more = f", and {len(spans) - _SHOWN_SPANS} more" if len(spans) > _SHOWN_SPANS else ""
    return ", ".join(" and ".join(span) for span in spans[:_SHOWN_SPANS]) + more
