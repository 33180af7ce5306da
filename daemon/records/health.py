"""Records of the station's own state."""

from typing import Literal

from daemon.records.base import Clocked, Record

CheckName = Literal["charge_injection", "neighbours", "source", "source_tone"]
CheckStatus = Literal["passed", "failed", "baseline", "inconclusive"]
GapCause = Literal[
    "stopped",
    "opened",
    "overflow",
    "samples_lost",
    "clock_step",
    "late_playback",
    "skipped",
    "silent",
    "store",
    "disk",
    "silenced",
    "overload",
    "wrong_time",
    "damaged",
    "set_aside",
]


class Alert(Record):
    """Something needs attention, or no longer does."""

    kind = "alerts"
    key = ("alert", "subject")

    alert: str
    """What failed."""
    subject: str
    """The microphone, instrument, destination or part concerned."""
    state: Literal["raised", "cleared"]
    message: str
    """What happened and what to check."""


class Check(Record):
    """One check of a microphone or of the source. The time is the slot."""

    kind = "checks"
    key = ("check", "channel", "frequency_hz")

    check: CheckName
    """`source` is the tone before the shot; `source_tone` is each tone of the shot, at the monitor."""
    channel: str
    frequency_hz: float
    """0 for `neighbours`."""
    status: CheckStatus
    """`baseline` marks the response that later checks are compared with."""
    response_db: float | None = None
    """Charge injection: input over stimulus. Source: the monitor's level over the free-field level.
    Neighbours: the level over theirs."""
    deviation_db: float | None = None
    """From the baseline."""
    trend_db: float | None = None
    """A running mean of that deviation, over about four passed checks."""
    uncertainty_db: float | None = None
    """Half the 95 % interval of the response."""
    detail: str | None = None
    """Why it failed or was inconclusive."""


class Baseline(Record):
    """The response that a check expects from now on."""

    kind = "baselines"
    key = ("check", "channel", "frequency_hz")

    check: CheckName
    channel: str
    frequency_hz: float
    response_db: float | None = None
    """Missing after `farfield rebaseline`."""
    setup: str
    """The settings that it holds for. When they change, a new baseline is taken."""


class Gap(Record):
    """Data is missing from this time on."""

    kind = "gaps"
    key = ("source",)

    source: str
    """`audio`; `weather:` and an instrument's name; `archive:` and a kind of item; a kind of record, also after
    `untimed:`; or `clock` or `store` for all kinds."""
    duration_s: float
    """Negative if the clock was stepped back."""
    cause: GapCause
    """`opened`: the card or the port had to be opened again. `skipped`: by the simulator.
    `store`: it could not be written. `disk`: deleted, or not kept, for lack of room.
    `silenced`: the card's driver cut a signal. `overload`: the computer could not keep up; of audio, parts are there.
    `wrong_time`: moved to `untimed/`. `damaged`, `set_aside`: see [the data folder](storage.md)."""


class Calibration(Record):
    """A calibrator on one microphone. It changes no setting."""

    kind = "calibrations"
    key = ("channel",)

    channel: str
    status: Literal["passed", "drifted"]
    frequency_hz: float
    nominal_db: float
    """What the calibrator gives."""
    level_db: float
    """What was read, without the microphone's `correction`."""
    deviation_db: float
    full_scale_db: float
    """The setting with which the reading would have been right."""
    drift_db: float | None = None
    """How much more sensitive the channel is than at its previous calibration."""


class Health(Clocked):
    """The station's own state, once a minute."""

    kind = "health"

    uptime_s: float
    alerts: int
    """How many are raised."""
    muted: bool
    next_slot_s: float | None = None
    """How long until it begins."""
    backlog: int
    """Records that wait for the server that is furthest behind."""
    awaited_shots: int = 0
    """Heard, but the source's record of them has not come."""
    disk_free_gb: float
    store_gb: float
