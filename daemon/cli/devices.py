"""`farfield devices`"""

import sys
from typing import Any

from acquisition.errors import AcquisitionError
from daemon.cli.common import JsonOption, print_json_lines, print_table


def devices(as_json: JsonOption = False) -> None:
    """List the sound cards and serial ports."""
    from acquisition.audio.devices import list_devices
    from acquisition.ports.serial_port import describe_ports

    rows: list[dict[str, Any]] = []
    try:
        for card in list_devices():
            rate_hz = round(card.default_sample_rate_hz)
            details = {"inputs": card.inputs, "outputs": card.outputs, "sample_rate_hz": rate_hz}
            rows.append({"kind": "audio", "name": card.name, "description": card.host, **details})
    except AcquisitionError as error:
        print(f"farfield: no sound cards can be listed: {error}", file=sys.stderr)
    rows += [{"kind": "serial", "name": path, "description": text} for path, text in describe_ports()]

    if as_json:
        print_json_lines(rows)
    elif rows:
        keys = ["kind", "name", "description", "inputs", "outputs", "sample_rate_hz"]
        print_table(keys, ([row.get(key) for key in keys] for row in rows))
    else:
        print("No sound card and no serial port was found.")
