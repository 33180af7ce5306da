"""`farfield status`"""

import time
from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import Any

import typer

from daemon.cli.common import JsonOption, StationArgument, StationDataOption, data_folder, print_json_lines, print_table
from daemon.cli.station_folders import folder_to_look_at, warn_of_mistakes

DOWN_EXIT_CODE = 3  # as `systemctl status` gives for a service that is not running
_MOST_KEYS = 12


def status(
    config_path: StationArgument = None, data_dir: StationDataOption = None, as_json: JsonOption = False
) -> None:
    """Show whether the station runs, how fresh its data is, and its alerts. Exit with 3 if it does not run."""
    from daemon.outputs.status import config_status, open_for_status, station_status
    from daemon.storage.store.files import STORE_FILE

    if config_path and not data_dir:
        data_dir = folder_to_look_at(config_path)
        warn_of_mistakes(config_path)
    else:
        data_dir = data_folder(config_path, data_dir)
    with open_for_status(data_dir / STORE_FILE) as store:
        state = station_status(store, time.time()) | config_status(store, config_path)
    if as_json:
        print_json_lines([state])
    else:
        _print(state)
    if not state["running"]:
        raise typer.Exit(DOWN_EXIT_CODE)


def _print(state: Mapping[str, Any]) -> None:
    print_table(["station", (state["station"] or "unknown") + " (simulated)" * state["simulated"]], _rows(state))
    if state["alerts"]:
        print()
        print_table(["alert", "subject", "since", "message"], (list(each.values()) for each in state["alerts"]))


def _rows(state: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    yield "daemon", f"running for {_duration(state['uptime_s'] or 0)}" if state["running"] else "NOT running"
    if state["awaits_restart"]:
        yield "config", _edits(state["edited_keys"], state["running"])
    if state["page"]:
        yield "page", state["page"]
    if state["muted"] or state["calibrating"]:
        yield "loudspeaker", "muted" if state["muted"] else "silent for a calibration"
    yield "levels", "none yet" if state["levels_age_s"] is None else f"last {_duration(state['levels_age_s'])} ago"
    if state["last_weather"]:
        yield "weather", f"last for {state['last_weather']}"
    if state["last_slot"]:
        reason = f" ({state['last_slot_reason']})" if state["last_slot_reason"] else ""
        yield "last slot", f"{state['last_slot_status']} at {state['last_slot']}{reason}"
    if state["next_slot"]:
        yield "next slot", state["next_slot"]
    if state["health_time"]:
        within = "synchronised" if state["clock_error_s"] is None else f"within {1000 * state['clock_error_s']:.1f} ms"
        clock = within if state["clock_synchronised"] else "NOT synchronised"
        trust = {True: "" if state["clock_synchronised"] else ", but trusted", False: ", NOT trusted", None: ""}
        yield "clock", f"{clock}{trust[state['clock_trusted']]} ({state['clock_source']})"
        yield "backlog", f"{state['backlog']} records wait, {state['set_aside']} are set aside"
        if state["awaited_shots"]:
            yield "link", f"{state['awaited_shots']} shots wait for the source's record"
        yield "disk", f"{state['disk_free_gb']:.1f} GB free; the store takes {state['store_gb']:.2f} GB"
    yield "alerts", f"{len(state['alerts'])} raised" if state["alerts"] else "none"


def _edits(keys: list[str] | None, running: bool) -> str:
    if keys is None:
        return "the file has mistakes or is gone, so a restart would fail"
    more = f" and {len(keys) - _MOST_KEYS} more" if len(keys) > _MOST_KEYS else ""
    listed = ", ".join(keys[:_MOST_KEYS]) + more
    return f"edited, and awaits a restart: {listed}" if running else f"edited since the last run: {listed}"


def _duration(duration_s: float) -> str:
    return f"{duration_s:.0f} s" if duration_s < 120 else str(timedelta(seconds=round(duration_s)))
