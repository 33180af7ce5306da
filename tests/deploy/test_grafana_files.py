"""The generated files: current, valid by Grafana's own schema, and within what every InfluxDB answers."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from deploy.grafana.generator.files import files
from tests.support.grafana import DASHBOARDS, GRAFANA, RULES, panels_of
from tests.support.servers import program

MODULES = Path(__file__).with_name("node_modules")
PANELS = [each for dashboard in DASHBOARDS.values() for each in panels_of(dashboard)]
QUERIES = [
    *(target["query"] for each in PANELS for target in each["targets"]),
    *(step["model"]["query"] for rule in RULES.values() for step in rule["data"] if "query" in step["model"]),
]


def test_the_committed_files_are_what_the_generator_gives():
    generated = files()
    assert set(generated) == set(GRAFANA.rglob("*.json"))
    for path, text in generated.items():
        assert path.read_text(encoding="utf-8") == text, f"run `make docs` to renew {path.name}"


def typed(dashboard):
    """TypeScript that gives the dashboard, and each panel's options, the type that Grafana has for it."""
    parts = []
    for each in panels_of(dashboard):
        kind, config = each["type"], each["fieldConfig"]
        parts.append((each.get("options", {}), f"Partial<{kind}.Options>"))
        customs = [config["defaults"].get("custom", {})]
        for setting in (setting for override in config["overrides"] for setting in override["properties"]):
            scope, _, name = setting["id"].rpartition(".")
            if scope == "custom":
                customs.append({name: setting["value"]})
            else:
                parts.append(({setting["id"]: setting["value"]}, "raw.FieldConfig"))
        parts += [(custom, f"Partial<{kind}.FieldConfig>") for custom in customs if custom]
    parts.append((dashboard, "raw.Dashboard"))
    return "".join(f"({json.dumps(value)}) satisfies Json<{name}>;\n" for value, name in parts)


def schema_errors(dashboards, folder):
    if not MODULES.is_dir():
        pytest.skip("Grafana's schema is not installed; `make test` does that where there is npm")
    types = MODULES / "@grafana/schema/dist/types/raw"
    header = f'import type * as raw from "{next(types.glob("dashboard/x/*.d.ts"))}";\n'
    for kind in {each["type"] for each in PANELS}:
        header += f'import type * as {kind} from "{types}/composable/{kind}/panelcfg/x/types.gen";\n'
    # JSON has an enumeration's values, not its members.
    header += "type Json<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;\n"
    for name, dashboard in dashboards.items():
        (folder / f"{name}.ts").write_text(header + typed(dashboard))
    options = {"strict": True, "noEmit": True, "skipLibCheck": True, "lib": ["es2020"], "types": []}
    options |= {"module": "preserve", "baseUrl": str(MODULES)}
    (folder / "tsconfig.json").write_text(json.dumps({"compilerOptions": options}))
    result = subprocess.run(
        [program("node"), MODULES / "typescript/bin/tsc"], cwd=folder, capture_output=True, text=True
    )
    assert not result.stderr
    return {name: re.findall(rf"^{name}\.ts.*", result.stdout, re.MULTILINE) for name in dashboards}


def test_the_dashboards_pass_grafanas_schema_and_spoilt_ones_do_not(tmp_path):
    mistakes = {
        "unknown_key": ('"gridPos"', '"position"'),
        "wrong_type": ('"maxDataPoints": 500', '"maxDataPoints": "500"'),
        "missing_key": ('"name": "station", ', ""),
        "panel_option": ('"displayMode": "list"', '"displayMode": "rows"'),
        "field_setting": ('"stepAfter"', '"step"'),
        "override": ('"custom.axisPlacement"', '"custom.axisSide"'),
    }
    text = json.dumps(DASHBOARDS["noise"])
    spoilt = {name: json.loads(text.replace(*mistake, 1)) for name, mistake in mistakes.items()}
    errors = schema_errors(DASHBOARDS | spoilt, tmp_path)
    assert [error for name in DASHBOARDS for error in errors[name]] == []
    assert [name for name in spoilt if not errors[name]] == []


def test_every_number_has_a_unit():
    for each in PANELS:
        config = each["fieldConfig"]
        if each["type"] != "table":
            assert config["defaults"]["unit"], each["title"]
            continue
        numbers = re.findall(r"\w+_(?:db|s|pct|gb|hz)\b(?! =~|:)", each["targets"][0]["query"])
        with_unit = [
            override["matcher"]["options"]
            for override in config["overrides"]
            if any(setting["id"] == "unit" for setting in override["properties"])
        ]
        assert set(numbers) <= set(with_unit), each["title"]


def test_panels_lie_on_the_grid_without_overlap():
    for dashboard in DASHBOARDS.values():
        cells = [
            (x, y)
            for place in (each["gridPos"] for each in dashboard["panels"])
            for x in range(place["x"], place["x"] + place["w"])
            for y in range(place["y"], place["y"] + place["h"])
        ]
        assert len(cells) == len(set(cells))
        assert max(x for x, _ in cells) == 23


def test_queries_use_only_what_influxdb_3_has_too():
    """By its page "InfluxQL feature support"."""
    supported = {"count", "fill", "last", "log10", "max", "mean", "min", "moving_average", "pow", "sum", "time"}
    for query in QUERIES:
        assert set(re.findall(r"(\w+)\(", query)) <= supported, query
        assert not re.search(r"\b(SLIMIT|SOFFSET|INTO|CARDINALITY)\b", query)


def test_no_query_takes_a_plain_mean_of_decibels_or_reads_all_levels():
    for query in QUERIES:
        assert not re.search(r"mean\(\w+_db\)", query)
        assert "LIMIT" in query or not re.search(r"FROM (levels|histories)", query)
