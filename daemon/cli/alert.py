"""`farfield test-alert`"""

from daemon.cli.common import ConfigArgument, JsonOption, print_findings
from daemon.errors import StationError


def send_test_alert(config_path: ConfigArgument, as_json: JsonOption = False) -> None:
    """Send a test message to every [[notify]] and [[mqtt]], and fetch the heartbeat URL."""
    from daemon.config.loading import load_config
    from daemon.station.probes import send_test_alerts

    findings = list(send_test_alerts(load_config(config_path)))
    if not findings:
        raise StationError(f"{config_path} has no [[notify]] and no [[mqtt]], so nobody would be notified")
    if failed := print_findings(findings, as_json):
        raise StationError(f"these failed: {failed}")
