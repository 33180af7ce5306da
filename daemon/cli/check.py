"""`farfield check`"""

from typing import Annotated

import typer

from daemon.cli.common import ConfigArgument, JsonOption, print_findings
from daemon.errors import StationError


def check(
    config_path: ConfigArgument,
    probe: Annotated[bool, typer.Option(help="Also try the devices and servers.")] = True,
    as_json: JsonOption = False,
) -> None:
    """Validate a config, and try its devices and servers. It makes no sound."""
    from daemon.config.loading import load_config
    from daemon.station.probes import describe, probe_all

    config = load_config(config_path)
    findings = [*describe(config), *(probe_all(config) if probe else [])]
    if failed := print_findings(findings, as_json):
        raise StationError(f"{config_path} is valid, but these failed: {failed}")
