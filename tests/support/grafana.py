"""What Grafana does with a query, since Grafana itself cannot be installed from a package registry."""

import json
import re
from pathlib import Path

import urllib3

GRAFANA = Path(__file__).resolve().parents[2] / "deploy" / "grafana"
DASHBOARDS = {path.stem: json.loads(path.read_bytes()) for path in sorted(GRAFANA.glob("dashboards/*.json"))}
(_GROUP,) = json.loads((GRAFANA / "provisioning/alerting/farfield.json").read_bytes())["groups"]
RULES = {rule["uid"].removeprefix("farfield-"): rule for rule in _GROUP["rules"]}


def panels_of(dashboard):
    return [panel for panel in dashboard["panels"] if panel["type"] != "row"]


def panel(dashboard, title):
    (found,) = (each for each in panels_of(DASHBOARDS[dashboard]) if each["title"] == title)
    return found


class DataSource:
    def __init__(self, url, login=None):
        self._url, self._headers = url, urllib3.make_headers(basic_auth=login)

    def series(self, query, start_s, end_s, step_s=60, **variables):
        def escaped(match):
            return re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", variables[match[1]])

        query = re.sub(r"\$\{(\w+):regex\}", escaped, query)
        query = query.replace("$timeFilter", f"time >= {1000 * start_s:.0f}ms and time <= {1000 * end_s:.0f}ms")
        query = query.replace("$__interval_ms", str(1000 * step_s)).replace("$__interval", f"{step_s}s")
        fields = {"db": "farfield", "epoch": "s", "q": query}
        answer = urllib3.request("GET", f"{self._url}/query", fields=fields, headers=self._headers, timeout=120).json()
        assert "error" not in answer, (query, answer)
        (result,) = answer["results"]
        assert "error" not in result, (query, result)
        return result.get("series", [])

    def rows(self, *arguments, **variables):
        return [
            each.get("tags", {}) | dict(zip(each["columns"], values, strict=True))
            for each in self.series(*arguments, **variables)
            for values in each["values"]
        ]

    def firing(self, rule, now_s):
        """The labels for which the condition has held throughout the rule's waiting time."""
        wait_s = 60 * int(rule["for"].removesuffix("m"))
        held = set.intersection(*(self._holding(rule, now_s - ago_s) for ago_s in range(0, wait_s + 1, 300)))
        return [dict(labels) for labels in held]

    def _holding(self, rule, now_s):
        results = {}
        for step in rule["data"]:
            model = step["model"]
            if step["datasourceUid"] == "farfield":
                found = self.series(model["query"], now_s - step["relativeTimeRange"]["from"], now_s)
                result = {frozenset(each["tags"].items()): [value for _, value in each["values"]] for each in found}
            elif model["type"] == "reduce":
                assert model["reducer"] == "last"
                result = {labels: values[-1] for labels, values in results[model["expression"]].items()}
            else:
                result = _math(model["expression"], results)
            results[step["refId"]] = result
        return {labels for labels, holds in results[rule["condition"]].items() if holds}


def _math(expression, results):
    """Numbers meet where the labels of one are among those of the other."""
    names = re.findall(r"\$(\w+)", expression)
    outcome = {}
    for labels in results[names[0]]:
        values = {name: value for name in names for others, value in results[name].items() if others <= labels}
        if len(values) == len(names):
            outcome[labels] = eval(expression.replace("$", "").replace("&&", "and"), {}, values)
    return outcome
