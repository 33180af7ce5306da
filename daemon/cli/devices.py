"""`farfield devices`"""

import sys
from typing import Any

from acquisition.errors import AcquisitionError
from daemon.cli.common import JsonOption, print_json_lines, print_table


def devices(as_json: JsonOption = False) -> None:
    """List the sound cards and serial ports."""
    from acquisition.audio.devices import lasting_name, list_devices
    from acquisition.ports.serial_port import describe_ports

    rows: list[dict[str, Any]] = []
    try:
        cards = list_devices()
        for card in cards:
            rate_hz = round(card.default_sample_rate_hz)
            details = {"inputs": card.inputs, "outputs": card.outputs, "sample_rate_hz": rate_hz}
            names = {"name": card.name, "lasting_name": lasting_name(card, cards)}
            rows.append({"kind": "audio", **names, "description": card.host, **details})
    except AcquisitionError as error:
        print(f"farfield: no sound cards can be listed: {error}", file=sys.stderr)
    rows += [{"kind": "serial", "name": path, "description": text} for path, text in describe_ports()]

    if as_json:
        print_json_lines(rows)
    elif rows:
        keys = ["kind", "name", "description", "inputs", "outputs", "sample_rate_hz"]
        shown = (row | {"name": row.get("lasting_name", row["name"])} for row in rows)
        print_table(keys, ([row.get(key) for key in keys] for row in shown))
    else:
        print("No sound card and no serial port was found.")
