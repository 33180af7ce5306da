"""The daemon and the readers on a file system that is really full, or read-only."""

import json
import shutil
from contextlib import contextmanager

import pytest
import urllib3

from daemon.simulation.simulation import simulating
from daemon.storage.store.folder import own_store
from tests.support.commands import FARFIELD, status_when_down
from tests.support.disks import small_disk
from tests.support.inboxes import Webhook
from tests.support.publishing import START_S, add_results
from tests.support.servers import free_port, wait_for
from tests.support.stations import small_station

STATION = """
station = {{ name = "yard", data_dir = "disk" }}
audio = {{ device = "no such card", sample_rate_hz = 6000 }}
microphones = [{{ name = "usb", input = 1, full_scale_db = 100 }}]
storage = {{ keep_free_gb = 0.001 }}
page = {{ port = {page} }}
mqtt = {{ host = "127.0.0.1", port = {broker} }}
notify = [{{ url = "{webhook}", raise_after_s = 0 }}]
"""


@pytest.fixture
def disk(tmp_path):
    with small_disk(tmp_path / "disk") as mounted:
        yield mounted


def copy_to(disk, folder, *ends):
    for end in ends:
        shutil.copy(folder / f"farfield.sqlite3{end}", disk.outside)


@contextmanager
def telling_daemon(tmp_path, disk, mosquitto):
    """Yields a function that waits until everyone has heard that the store cannot be written, and one for its end."""
    config, log, port = tmp_path / "station.toml", tmp_path / "log", free_port()

    def page_status():
        return urllib3.request("GET", f"http://127.0.0.1:{port}/api/v1/status", timeout=60).json()

    def on_the_page():
        return [each["alert"] for each in page_status()["alerts"]]

    def at_the_broker():
        assert daemon.poll() is None, "the daemon ended"
        return [(each["state"], each["id"] > 0) for each in (json.loads(message.payload) for message in messages)]

    def is_told():
        wait_for(lambda: at_the_broker() == [("raised", False)], "the alert at the broker", 60)
        wait_for(lambda: any("store (station)" in title for title, _ in webhook.messages), "the notification")
        (state,) = disk.json_lines("status", config)
        assert state["running"]
        assert "store" in [each["alert"] for each in state["alerts"]]
        assert "store" in on_the_page()

    def has_ended():
        wait_for(lambda: at_the_broker()[-2:] == [("raised", True), ("cleared", True)], "the alert's end", 60)
        assert "store" not in on_the_page()
        assert page_status()["health_time"]

    with Webhook() as webhook, mosquitto.subscribed("farfield/yard/alerts/store/#") as messages:
        config.write_text(STATION.format(page=port, broker=mosquitto.port, webhook=webhook.url))
        with disk.started("run", config, log=log) as daemon:
            yield is_told, has_ended


def test_a_disk_that_fills_up_is_told_while_it_is_full(tmp_path, disk, mosquitto):
    with telling_daemon(tmp_path, disk, mosquitto) as (is_told, has_ended):
        wait_for(lambda: "is running" in (tmp_path / "log").read_text(), "the start", 120)
        disk.fill()  # The missing card gives the next record within seconds.
        is_told()
        disk.make_room()
        has_ended()


@pytest.mark.parametrize("fault", ["full", "full and new", "read-only"])
def test_a_start_on_such_a_disk_tells_people_and_goes_on_when_it_can(tmp_path, disk, mosquitto, fault):
    if fault != "full and new":
        with own_store(tmp_path / "before", "yard", simulated=False) as store:
            add_results(store, range(3))
        copy_to(disk, store.path.parent, "")
        (disk.outside / "lock").touch()
    disk.remount("ro") if fault == "read-only" else disk.fill()
    with telling_daemon(tmp_path, disk, mosquitto) as (is_told, has_ended):
        is_told()
        disk.remount("rw") if fault == "read-only" else disk.make_room()
        has_ended()
    assert list(disk.outside.glob("damaged*")) == []


def test_a_cleanly_stopped_folder_is_read_on_a_read_only_disk(tmp_path, disk):
    with simulating(small_station(), tmp_path / "data", seed=1, start_s=START_S - 10) as simulation:
        simulation.run(70)
    copy_to(disk, tmp_path / "data", "")
    disk.remount("ro")
    assert len(disk.json_lines("export", "excess", "--data", disk.folder)) == 6
    assert status_when_down(disk.run(FARFIELD, "status", "--data", disk.folder, "--json"))["last_slot_status"] == "sent"
    assert disk.json_lines("report", "--data", disk.folder, "--output", tmp_path / "report.html")


@pytest.mark.parametrize("ends", [("", "-wal", "-shm"), ("", "-wal")], ids=["killed", "copied without its index"])
@pytest.mark.parametrize("fault", ["read-only", "full", "no permission"])
def test_the_log_of_a_station_that_was_not_stopped_is_read_too(tmp_path, disk, ends, fault):
    with own_store(tmp_path / "data", "small", simulated=False) as store:
        add_results(store, range(5))
        copy_to(disk, tmp_path / "data", *ends)
    log, prefix = (disk.outside / "farfield.sqlite3-wal").read_bytes(), []
    if fault == "no permission":
        for path in (*disk.outside.iterdir(), disk.outside):
            path.chmod(0o555)
        prefix = ["setpriv", "--bounding-set=-dac_override"]
        assert disk.run(*prefix, "touch", disk.folder / "file").returncode != 0
    else:
        disk.remount("ro") if fault == "read-only" else disk.fill()
    result = disk.run(*prefix, FARFIELD, "export", "excess", "--data", disk.folder, "--json")
    assert len(result.stdout.splitlines()) == 5, result.stderr
    assert (disk.outside / "farfield.sqlite3-wal").read_bytes() == log
