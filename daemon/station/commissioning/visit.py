"""What the steps of a visit share: the config, the hardware, the operator, and the notes for the record."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager

from pydantic import BaseModel

from daemon.config.schema import Config
from daemon.errors import StationError
from daemon.measuring.calibration.calibrator import CALIBRATION_HOLD_FILE
from daemon.measuring.calibration.sensitivities import Sensitivities
from daemon.measuring.clock.trusted_time import TrustedTime
from daemon.measuring.shot.power import choose_step_db
from daemon.runtime.alerts import Alerts
from daemon.station.commissioning.bench import Bench
from daemon.station.commissioning.config_file import ConfigFile, Edits
from daemon.station.commissioning.dialogue import Dialogue, Row, T, yes_or_no
from daemon.station.commissioning.recorder import Recorder
from daemon.storage.store.folder import MUTE_FILE, is_muted
from daemon.storage.store.saved_state import Marker
from daemon.storage.store.store import Store

_LONGEST_TEST_S = 300


class Note(BaseModel):
    """A line of text, or a table."""

    text: str = ""
    rows: list[list[str | float | None]] = []  # The first row has the headings.


class Visit:
    def __init__(self, file: ConfigFile, bench: Bench, dialogue: Dialogue, store: Store) -> None:
        self.file, self.bench, self.dialogue, self.store = file, bench, dialogue, store
        self.folder, self.notes = store.path.parent, list[Note]()
        self.calibrator_db = file.config.calibration.level_db
        self._may_sound = False

    @property
    def config(self) -> Config:
        return self.file.config

    @property
    def sensitivities(self) -> Sensitivities:
        """They are read anew each time, because the config and the store change during a visit."""
        return Sensitivities(self.config, self.store)

    @property
    def has_calibrated_monitor(self) -> bool:
        monitor, sensitivities = self.config.monitor, self.sensitivities
        return bool(monitor and sensitivities.is_calibrated(monitor) and not sensitivities.of(monitor).problem)

    def alerts(self) -> Alerts:
        return Alerts(self.store, self.bench.clock)

    def tell(self, text: str) -> None:
        """Say something that also belongs in the record."""
        self.notes.append(Note(text=text))
        self.dialogue.say(text)

    def show(self, headers: Sequence[str], rows: Sequence[Row]) -> None:
        self.notes.append(Note(rows=[list(headers), *map(list, rows)]))
        self.dialogue.table(headers, rows)

    def ask(self, name: str, question: str, parse: Callable[[str], T], default: str | None = None) -> T:
        return self.dialogue.ask(name, question, parse, default)

    def confirm(self, name: str, question: str, default: str | None = None) -> bool:
        return self.dialogue.ask(name, question, yes_or_no, default)

    def offer(self, edits: Edits, name: str = "change") -> bool:
        """Show a change of the config, and make it if the operator agrees."""
        change = self.file.prepare(edits)
        if change.lines:
            self.dialogue.say("\n".join([f"This changes {self.file.path}:", *change.lines]))
            if not self.confirm(name, "Make this change?", "yes"):
                self.tell("The change of the config was declined.")
                return False
            self.file.write(change)
            self.notes.append(Note(text="\n".join(["The config was changed:", *change.lines])))
        return True

    def change(self, edits: Edits) -> None:
        if not self.offer(edits):
            raise StationError("the config is unchanged, and the visit cannot go on without that change")

    @contextmanager
    def recorder(self, peak_limits: Mapping[int, float], config: Config | None = None) -> Iterator[Recorder]:
        """`peak_limits` has the largest sample for each output, counted from 0."""
        config = config or self.config
        opened = self.bench.open_card(config, peak_limits)
        with closing(Recorder(opened, self.bench.clock, self.folder, config.audio.sample_rate_hz)) as recorder:
            yield recorder

    def hold_silence(self) -> None:
        """Somebody is about to handle a microphone. If the visit ends there, the daemon starts with its silent time."""
        self._may_sound = False
        Marker(self.folder / CALIBRATION_HOLD_FILE).set(True)

    def allow_sound(self) -> None:
        """Nothing may be played before this returns. The operator's word ends the silent time of a calibration."""
        if is_muted(self.folder):
            if not self.confirm("unmute", "The station is muted. Somebody may have a reason for it. Unmute it?", "no"):
                raise StationError("the station is muted")
            (self.folder / MUTE_FILE).unlink(missing_ok=True)
        if self._may_sound:
            return
        if self.config.loudspeaker:
            self.dialogue.say("The loudspeaker is about to sound, and can harm hearing. Ctrl-C silences it.")
        question = "Is the calibrator off, are the windscreens on, and does everybody stand clear?"
        if not self.confirm("sound", question):
            raise StationError("nothing was played")
        self.bench.expect_calibrator(None)
        Marker(self.folder / CALIBRATION_HOLD_FILE).set(False)
        alerts = self.alerts()
        for microphone in alerts.subjects("calibrator"):
            alerts.clear("calibrator", microphone)
        self._may_sound = True

    def allowed_step_db(self, config: Config) -> float:
        """The highest step that the ceilings allow at this hour."""
        assert config.power
        trust = TrustedTime(self.bench.clock, self.store, battery_clock=config.station.battery_clock).read()
        sounding = trust.now_s, trust.now_s + _LONGEST_TEST_S
        return choose_step_db(config.power, math.inf, sounding, config.station.time_zone, trust.doubt_s)
