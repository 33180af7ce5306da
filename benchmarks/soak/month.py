"""A healthy simulated month with servers, an archive and notifiers: nothing may grow, and nobody may be told."""

from contextlib import ExitStack
from statistics import median

import psutil

from acquisition.clock import SystemClock
from benchmarks.soak.servers import servers
from daemon.config.loading import load_config
from daemon.config.schema import Config
from daemon.outputs.alerting.notifier import Notifier
from daemon.outputs.publish.registry import publishing
from daemon.records import Alert, Prediction, Transmission
from daemon.simulation.simulation import DEMO_SITE, simulating
from daemon.storage.archive.remote_copy import Transfer
from tests.support.inboxes import MailServer, Webhook
from tests.support.publishing import influx_1, mqtt
from tests.support.stations import stored

_MOST_GROWTH = 1.05


def station(**sections):
    """The demo site with two receivers and the monitor."""
    site = load_config(DEMO_SITE).model_dump(exclude_unset=True)
    top, low, *_, monitor = site["microphones"]
    microphones = [each | {"east_m": None, "north_m": None} for each in (top, low)] + [monitor | {"input": 3}]
    models = {"models": ["iso9613", "cnossos", "site"]}
    return Config.model_validate(site | {"microphones": microphones, "prediction": models} | sections)


def run(folder, days=30):
    process, readings = psutil.Process(), []
    (folder / "far").mkdir()
    with ExitStack() as stack:
        influxdb, broker = stack.enter_context(servers(folder))
        inboxes = stack.enter_context(Webhook()), stack.enter_context(MailServer())
        config = station(
            influxdb=influx_1(influxdb),
            mqtt=mqtt(broker),
            notify=[{"name": type(each).__name__, "url": each.url} for each in inboxes],
            archive={"folder": str(folder / "far"), "keep_days": 3},
            storage={"levels_days": 7},
        )
        simulation = stack.enter_context(simulating(config, folder / "data", seed=1))
        simulation.add_job(Transfer(config, simulation.world.shelf, SystemClock()))
        for rules in config.notify:
            simulation.add_job(Notifier(config, rules, simulation.world.clock, simulated=True))
        stack.enter_context(publishing(config, simulation.store.path, linger_s=None))
        for day in range(1, round(days) + 1):
            simulation.run(86400)
            readings.append((process.memory_info().rss / 1e6, process.num_threads(), process.num_fds()))
            print("day {}: {:.0f} MB, {} threads, {} handles".format(day, *readings[-1]), flush=True)
        shots, alerts = stored(simulation.store, Transmission, status="sent"), stored(simulation.store, Alert)
        learned = [each for each in stored(simulation.store, Prediction, model="site") if each.excess_db is not None]
    told = [message for inbox in inboxes for message in inbox.messages]
    print(f"{len(shots)} shots, {len(learned)} predictions of site, {len(alerts)} alerts, {len(told)} messages")

    problems, third = [str(each) for each in alerts + told], max(1, len(readings) // 3)
    for name, values in zip(("memory", "threads", "handles"), zip(*readings, strict=True), strict=True):
        middle, last = median(values[third:-third] or values), median(values[-third:])
        print(f"{name}: {middle:.0f} in the middle third, {last:.0f} in the last")
        if last > _MOST_GROWTH * middle:
            problems.append(f"{name} grew")
    return problems
