"""`mute` depends on nothing but the data folder."""

import json
import os
import sqlite3
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from daemon.cli.app import app
from daemon.storage.store.folder import is_in_use, is_muted, own_store
from tests.support.commands import FARFIELD, farfield, json_lines, started
from tests.support.disks import small_disk
from tests.support.servers import wait_for
from tests.support.stations import SMALL_STATION

MISTAKES = {
    "unknown key": SMALL_STATION.replace("ceiling_db", "celing_db").encode(),
    "bad value": SMALL_STATION.replace("ceiling_db = 18", 'ceiling_db = "loud"').encode(),
    "not TOML": SMALL_STATION.replace("[power]", "[power").encode(),
    "curly quotes": SMALL_STATION.replace('"data"', "“data”").encode(),
    "no quotes": SMALL_STATION.replace('"data"', "data  # here").encode(),
    "code page": SMALL_STATION.replace('"small"', '"Sodankylä"').encode("cp1252"),
    "UTF-16 and not TOML": (SMALL_STATION + "=").encode("utf-16"),
    "zeros after a power cut": SMALL_STATION.encode()[:300] + bytes(500),
    "inline": b'# data_dir = "old"\nstation = { name = "small", data_dir = "data" }\n[',
}


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.fixture
def data(tmp_path):
    with own_store(tmp_path / "data", "small", simulated=False):
        return tmp_path / "data"


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_config_with_a_mistake_mutes_all_the_same_and_shows_the_status(tmp_path, data, mistake):
    (config := tmp_path / "station.toml").write_bytes(MISTAKES[mistake])
    result = invoke("mute", config)
    assert (result.exit_code, is_muted(data)) == (0, True), result.exception
    assert "would not start with this config" in result.stderr
    assert '"muted": true' in invoke("status", config, "--json").stdout
    assert (invoke("mute", config, "--off").exit_code, is_muted(data)) == (0, False)


@pytest.mark.parametrize("text", ['[station]\ndata_dri = "data"', '[station\ndata_dir = "dtaa"', ""])
def test_without_a_folder_it_says_so_and_not_muted(tmp_path, data, text):
    (tmp_path / "station.toml").write_text(text)
    result = invoke("mute", tmp_path / "station.toml")
    assert "give --data DIR" in str(result.exception)
    assert "Muted" not in result.stdout


def test_the_running_station_is_muted_whatever_its_config_says_by_now(tmp_path):
    config, data = tmp_path / "station.toml", tmp_path / "data"
    config.write_text(SMALL_STATION + '[page]\nenabled = false\ntoken = "one"')
    with started("run", config, log=tmp_path / "log", environment={"JACK_NO_START_SERVER": "1"}):
        wait_for(lambda: is_in_use(data) and "is running" in (tmp_path / "log").read_text(), "the station", 120)
        for text in (SMALL_STATION.replace('"data"', '"elsewhere"'), SMALL_STATION.replace("data_dir", "dat_dir")):
            config.write_text(text)
            result = farfield("mute", config.name, cwd=tmp_path)
            assert (result.returncode, is_muted(data)) == (0, True)
            assert "no longer names" in result.stderr
            (data / "muted").unlink()
        assert is_muted(tmp_path / "elsewhere")
        assert json_lines("status", config)[0]["running"]
        config.write_text(SMALL_STATION + '[page]\nenabled = false\ntoken = "another"')
        state = json.loads(invoke("status", "--data", data, "--json").stdout)
        assert (state["awaits_restart"], state["edited_keys"]) == (True, ["page.token"])


def test_the_mute_file_comes_before_anything_slow(tmp_path, data):
    (tmp_path / "station.toml").write_text(SMALL_STATION)
    script = """
import os, sys
def on_open(event, arguments):
    if event == "open" and str(arguments[0]).endswith("muted"):
        print("slow:", sorted({"numpy", "daemon.records", "daemon.config.schema"} & set(sys.modules)))
sys.addaudithook(on_open)
os.sync = None
from daemon.cli.app import main
main()
"""
    with sqlite3.connect(data / "farfield.sqlite3") as other:
        other.execute("BEGIN EXCLUSIVE")
        result = subprocess.run([sys.executable, "-c", script, "mute", tmp_path / "station.toml"], capture_output=True)
    assert (result.returncode, result.stdout.splitlines()[0], is_muted(data)) == (0, b"slow: []", True)


def test_it_mutes_on_a_disk_without_room_even_for_an_empty_file(tmp_path):
    with small_disk(tmp_path / "disk") as disk:
        script = """
import sys, pathlib, daemon.store.folder as folder
with folder.own_store(pathlib.Path(sys.argv[1]), "small", simulated=False):
    pass
"""
        assert disk.run(sys.executable, "-c", script, disk.folder).returncode == 0
        disk.fill()
        usage = os.statvfs(disk.outside)
        disk.remount(f"nr_inodes={usage.f_files - usage.f_ffree}")
        assert disk.run("touch", disk.folder / "file").returncode != 0
        assert (disk.run(FARFIELD, "mute", "--data", disk.folder).returncode, is_muted(disk.outside)) == (0, True)
        disk.remount("ro")
        assert "still muted" in disk.run(FARFIELD, "mute", "--off", "--data", disk.folder).stderr
