"""An operator's commands and edits in a random order, with `commission`, while the amplifier is turned up and down.

A shot follows each. Every `measured` loss must be within 1.5 times its whole uncertainty plus the random one, as in the
lives. At the end, a visit must make the station measure again.
"""

import argparse
import logging
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from random import Random

import tomlkit

from daemon.config.loading import load_config
from daemon.errors import StationError
from daemon.records import Excess, Transmission
from daemon.simulation.hardware import Deviations, install_hardware
from daemon.simulation.simulation import simulating
from tests.support.scenarios import output_of
from tests.support.stations import SMALL_STATION, small_station
from tests.support.visits import stated_db, tones_and_errors_db, visit

_NOON_S = 1_780_308_000
_STEPS = 12


class Site:
    def __init__(self, folder: Path, seed: int) -> None:
        self._folder, self._data, self._seed, self._random = folder, folder / "data", seed, Random(seed)
        self._tables = tomlkit.parse(SMALL_STATION).unwrap()
        self._tables["shot"] = {"interval_s": 60, "background_s": 2, "tones_s": 4}
        self._tables["prediction"] = {"models": []}
        self._has_monitor, self._is_new = True, True
        self._data.mkdir()
        self.turn_amplifier()

    def turn_amplifier(self) -> None:
        """Without a monitor, nothing could notice it."""
        self._has_monitor = True
        louder_db = self._random.choice([-20, -10, -5, -2, 0, 0, 2, 5, 15])
        install_hardware(small_station(), self._data, Deviations(sound_power_db=louder_db, ground_kpa_s_m2=300))

    def commission(self) -> None:
        (self._folder / "station.toml").write_text(tomlkit.dumps(self._tables))
        (self._data / "simulated.toml").unlink(missing_ok=True)
        self._has_monitor = True
        with suppress(StationError):
            visit(self._folder, None, "--redo", "all", seed=self._seed, level_db=85)
        if (self._data / "simulated.toml").exists():
            self._tables = tomlkit.parse((self._data / "simulated.toml").read_text()).unwrap()

    def rebaseline(self) -> None:
        output_of("rebaseline", "--data", self._data)

    def edit_monitor(self) -> None:
        self._tables["microphones"][2]["full_scale_db"] = 140 + self._random.choice([-20, -10, -5, 0, 0, 5, 10, 20])

    def toggle_monitor(self) -> None:
        self._has_monitor = not self._has_monitor

    def edit_drive(self) -> None:
        self._tables["source"]["drive_dbfs"] = self._random.choice([-30, -32, -40])

    def edit_powers(self) -> None:
        """Typed powers that are as wrong as the monitor's sensitivity could not be noticed, so that is put right."""
        self._has_monitor, self._tables["microphones"][2]["full_scale_db"] = True, 140
        edit_db = self._random.choice([-10, -5, -2, 2, 5, 10])
        for tone in self._tables["source"]["tones"]:
            tone["sound_power_db"] += edit_db

    def shoot(self) -> bool:
        """Returns whether a tone was measured."""
        microphones = self._tables["microphones"][: 2 + self._has_monitor]
        (path := self._folder / "now.toml").write_text(tomlkit.dumps(self._tables | {"microphones": microphones}))
        start_s, self._is_new = _NOON_S - 30 if self._is_new else None, False
        with simulating(load_config(path), self._data, seed=self._seed, start_s=start_s) as run:
            last_id = run.store.last_id(Transmission)
            while run.store.last_id(Transmission) == last_id:
                run.run(20)
            return any(each.status == "measured" for each in run.store.at(Excess, run.store.last(Transmission).time_s))


_ACTIONS = (
    Site.turn_amplifier,
    Site.commission,
    Site.rebaseline,
    Site.edit_monitor,
    Site.toggle_monitor,
    Site.edit_drive,
    Site.edit_powers,
)


def one_order(seed: int) -> tuple[int, str | None]:
    """The number of measured tones, and what went wrong."""
    logging.disable(logging.WARNING)
    actions, count = [*Random(-seed).choices(_ACTIONS, k=_STEPS), Site.commission], 0
    with tempfile.TemporaryDirectory() as name:
        site = Site(Path(name), seed)
        site.shoot()
        for step, action in enumerate(actions, 1):
            action(site)
            is_measured, story = site.shoot(), ", ".join(each.__name__ for each in actions[:step])
            count = len(tones := tones_and_errors_db(Path(name) / "data"))
            if wrong_db := [db for each, db in tones if abs(db) > 1.5 * stated_db(each) + each.uncertainty_db]:
                return count, f"seed {seed}: {wrong_db[0]:+.1f} dB off after {story}"
    return count, None if is_measured else f"seed {seed}: nothing is measured after {story}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=60)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    arguments, tones, failures = parser.parse_args(), 0, 0
    with ProcessPoolExecutor(arguments.workers) as pool:
        for count, problem in pool.map(one_order, range(arguments.seeds)):
            tones, failures = tones + count, failures + bool(problem)
            if problem:
                print(problem, flush=True)
    print(f"{arguments.seeds} orders, {tones} measured tones, {failures} orders went wrong")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
