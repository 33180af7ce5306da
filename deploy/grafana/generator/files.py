"""The path and the expected content of each generated file."""

import json
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from deploy.grafana.generator import alerts, fleet, health, noise, propagation, weather

GRAFANA = Path(__file__).resolve().parents[1]


def files() -> dict[Path, str]:
    contents: dict[str, object] = {"provisioning/alerting/farfield.json": alerts.rules()}
    for module in (fleet, propagation, noise, weather, health):
        dashboard = module.build().build()
        for number, panel in enumerate(dashboard.panels or [], 1):
            panel.id_val = number
        contents[f"dashboards/{module.__name__.rpartition('.')[2]}.json"] = dashboard
    return {
        GRAFANA / name: json.dumps(content, cls=JSONEncoder, indent=2, sort_keys=True, ensure_ascii=False) + "\n"
        for name, content in contents.items()
    }
