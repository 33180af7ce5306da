"""Follows docs/extending.md in a copy of the source, and uses what it adds."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from daemon.simulation.simulation import simulating
from tests.support.commands import farfield, json_lines, status_when_down
from tests.support.scenarios import MEADOW
from tests.support.stations import SMALL_STATION, small_station

ROOT = Path(__file__).parents[1]
STEP = re.compile(
    r"(?:create `(?P<new>[\w/.]+)`|In `(?P<old>[\w/.]+)`, add below the line with `(?P<anchor>[^`]+)`)"
    r"[^`]*(?:`[^`]+`[^`]+)*?```(?:python|diff)\n(?P<code>.*?)```",
    re.DOTALL,
)


def follow(section, folder):
    """Returns the files that the section touches."""
    steps = list(STEP.finditer(section))
    assert len(steps) == section.count("```") / 2
    for step in steps:
        if step["new"]:
            assert not (folder / step["new"]).exists()
            (folder / step["new"]).write_text(step["code"])
        else:
            lines = (folder / step["old"]).read_text().splitlines(keepends=True)
            (place,) = (index for index, line in enumerate(lines) if step["anchor"] in line)
            lines.insert(place + 1, re.sub(r"(?m)^\+", "", step["code"]))
            (folder / step["old"]).write_text("".join(lines))
    return {step["new"] or step["old"] for step in steps}


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    # dsp is left where it is, so that numba need not compile it again.
    for name in ("acquisition", "daemon", "docs", "propagation"):
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=shutil.ignore_patterns("*.png"))
    (folder / "dsp").symlink_to(ROOT / "dsp")
    sections = (ROOT / "docs/extending.md").read_text().split("\n## ")[1:4]
    touched = [follow(section, folder) for section in sections]
    return SimpleNamespace(folder=folder, touched=touched, options={"environment": {"PYTHONPATH": str(folder)}})


def python(extended, *arguments):
    result = subprocess.run([sys.executable, *arguments], cwd=extended.folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_each_addition_touches_few_files_and_passes_the_linter(extended):
    assert [len(files) for files in extended.touched] == [2, 2, 3]
    python(
        extended,
        "-m",
        "ruff",
        "check",
        "--config",
        ROOT / "pyproject.toml",
        "--ignore",
        "I",
        *set.union(*extended.touched),
    )


def test_the_commands_know_the_new_instrument_and_model(extended, tmp_path):
    (tmp_path / "capture").write_text("W,3.2,270\r\nnoise\r\nW,3.4,270\r\n")
    (wind,) = json_lines("met", tmp_path / "capture", "--instrument", "acme", **extended.options)
    assert (wind["samples"], wind["rejected"], wind["wind_speed_m_s"], wind["wind_direction_deg"]) == (2, 1, 3.3, 270)
    (tmp_path / "meadow.toml").write_text(MEADOW.replace("temperature_c = 15", "temperature_c = 20"))
    (row,) = json_lines(
        "predict", tmp_path / "meadow.toml", "--model", "open_air", "--frequencies", 1000, **extended.options
    )
    assert row["excess_db"] == pytest.approx(5.0, abs=0.05)  # ISO 9613-2, table 2: 5.0 dB/km at 20 °C and 70 %
    assert "acme" in farfield("met", "--help", **extended.options).stdout
    assert "open_air" in farfield("predict", "--help", **extended.options).stdout


SIMULATE = """
import json, sys
from pathlib import Path
from acquisition.simulated.faults import Fault, FaultKind
from daemon.config.loading import load_config
from daemon.records import RECORD_TYPES
from daemon.simulation.simulation import simulating

folder, slot_s = Path(sys.argv[1]), 1_780_308_000
with simulating(load_config(folder / "station.toml"), folder, seed=1, start_s=slot_s - 130) as simulation:
    simulation.faults.scheduled.append(Fault(FaultKind.DISK_FULL, from_s=slot_s + 70))
    simulation.run(330)
    records = {kind: [vars(each.record) for each in simulation.store.all(of)] for kind, of in RECORD_TYPES.items()}
    print(json.dumps(records | {"true_wind_m_s": simulation.world.atmosphere.at(slot_s - 60).wind_speed_m_s}))
"""


def test_a_station_runs_with_all_three(extended, tmp_path):
    config = SMALL_STATION.replace("gill-windsonic", "acme").replace('["iso9613"]', '["open_air"]')
    (tmp_path / "station.toml").write_text(config)
    stored = json.loads(python(extended, "-c", SIMULATE, tmp_path))
    wind = next(each for each in stored["weather"] if each["instrument"] == "sonic" and each["duration_s"] == 120)
    assert wind["wind_speed_m_s"] == pytest.approx(stored["true_wind_m_s"], rel=0.15)
    assert {(each["model"], each["caveats"]) for each in stored["predictions"]} == {("open_air", "no ground")}
    assert "space_halved" in [each["alert"] for each in stored["alerts"] if each["state"] == "raised"]
    exported = json_lines("export", "space", "--data", tmp_path, **extended.options)
    assert exported[0]["left_pct"] == pytest.approx(100, abs=1)
    assert exported[-1]["left_pct"] < 50


def test_a_store_from_before_the_new_kind_is_still_read(extended, tmp_path):
    with simulating(small_station(), tmp_path, seed=1, start_s=1_780_308_000 - 10) as simulation:
        simulation.run(70)
        with simulation.store.connection as connection:
            connection.execute("INSERT INTO cursors VALUES ('influxdb', 'excess', 1)")
    assert json_lines("export", "space", "--data", tmp_path, **extended.options) == []
    state = status_when_down(farfield("status", "--data", tmp_path, "--json", **extended.options))
    assert state["last_slot_status"] == "sent"


def test_make_docs_describes_the_new_record_and_alert(extended):
    python(extended, "-m", "docs.generate")
    manual = (extended.folder / "docs/records.md").read_text()
    assert "| `space_halved` | Half of the free space has been used | Look for large files |" in manual
    assert "Topic: `farfield/{station}/space`. Written by: space watch." in manual
