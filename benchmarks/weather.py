"""Four 20 Hz sonics on pseudo-terminals, beside a bare readline loop; and `met` on a day's file and a tenth of it."""

import math
import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
import time
import tty
from pathlib import Path

import numpy as np
import serial

from acquisition.clock import SystemClock
from acquisition.instruments.sample import Setup
from acquisition.simulated.twins import TWINS, Moment
from daemon.measuring.weather.service import WeatherService
from daemon.records import Weather
from daemon.runtime.alerts import Alerts
from daemon.station.hardware import open_port
from daemon.storage.store.store import Store
from tests.support.stations import small_station, stored

MODELS = ["gill-windmaster", "metek-usa1", "csat3", "csat3b"]
RATE_HZ, LIVE_S = 20, 40


def frames(model, count):
    eddies = np.random.default_rng(0).normal([3, -4, 0, 20], 0.5, (count, 4)).tolist()
    return [TWINS[model](Moment(n, 1.8e9 + n / RATE_HZ, *eddy, 19, 60, 1000), Setup()) for n, eddy in enumerate(eddies)]


def send(masters):
    """Each sonic at its own moments, as their clocks are not in step."""
    streams, started_s = [frames(model, 64 * RATE_HZ) for model in MODELS], time.monotonic()
    for tick in range(64 * RATE_HZ * len(MODELS)):
        time.sleep(max(0, started_s + tick / RATE_HZ / len(MODELS) - time.monotonic()))
        number, index = divmod(tick, len(MODELS))
        os.write(masters[index], streams[index][number])


def share_of_a_core(listen):
    masters, slaves = zip(*(os.openpty() for _ in MODELS), strict=True)
    for slave in slaves:
        tty.setraw(slave)
    sender = multiprocessing.get_context("fork").Process(target=send, args=[masters])
    sender.start()
    started_s = time.process_time()
    listen([os.ttyname(slave) for slave in slaves], time.monotonic() + LIVE_S)
    used_s = time.process_time() - started_s
    sender.kill()
    return used_s / LIVE_S


def station(paths, until_s):
    """Ports, parsers, means, turbulence, mast and profile, with periods of 20 s."""
    instruments = [
        {"name": model, "model": model, "port": path, "height_m": 2 ** (index + 1), "azimuth_deg": 20, "rate_hz": 20}
        for index, (model, path) in enumerate(zip(MODELS, paths, strict=True))
    ]
    config, clock = small_station(weather={"instruments": instruments, "period_s": 20}), SystemClock()
    ports = {each.name: open_port(each) for each in config.weather.instruments}
    with tempfile.TemporaryDirectory() as folder, Store(Path(folder) / "store", "bench") as store:
        service = WeatherService(config, ports, None, store, Alerts(store, clock), clock)
        while time.monotonic() < until_s:
            service.step()
            store.commit()
            time.sleep(0.1)
        service.flush()
        store.commit()
        assert sum(each.samples for each in stored(store, Weather)) > 0.95 * len(MODELS) * RATE_HZ * LIVE_S
    for port in ports.values():
        port.close()


def bare_readline(paths, until_s):
    def read(path):
        with serial.Serial(path, timeout=0.5) as port:
            while time.monotonic() < until_s:
                port.readline()

    threads = [threading.Thread(target=read, args=[path]) for path in paths]
    for action in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            action(thread)


def run_met(path, hours):
    """The CPU seconds and peak megabytes for a whole file as one period."""
    minutes = b"".join(frames("gill-windmaster", 6 * 60 * RATE_HZ))
    with path.open("wb") as file:
        file.writelines(minutes for _ in range(math.ceil(10 * hours)))
    command = [
        Path(sys.executable).with_name("farfield"),
        "met",
        path,
        "--instrument",
        "gill-windmaster",
        "--rate",
        "20",
    ]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    ours, theirs = share_of_a_core(station), share_of_a_core(bare_readline)
    print(f"four sonics at 20 Hz: {ours:.2%} of a core; readline alone: {theirs:.2%} ({theirs / ours:.1f} times)")
    with tempfile.TemporaryDirectory() as folder:
        results = {hours: run_met(Path(folder) / "capture", hours) for hours in (2.4, 24)}
    for hours, (used_s, megabytes) in results.items():
        print(f"met, {hours:4} h: {used_s:5.1f} CPU s ({used_s / results[2.4][0]:.1f} times), {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
