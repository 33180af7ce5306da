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
    """The start or the end of a problem that needs attention."""

    kind = "alerts"
    key = ("alert", "subject")

    alert: str
    """The name of the alert, which says what failed."""
    subject: str
    """The microphone, instrument, destination or part concerned."""
    state: Literal["raised", "cleared"]
    message: str
    """What happened and what to check."""


class Check(Record):
    """One check of a microphone or of the source. The time is the start of the slot."""

    kind = "checks"
    key = ("check", "channel", "frequency_hz")

    check: CheckName
    """`source` checks the tone before the shot, and `source_tone` each tone of the shot. Both use the monitor
    microphone."""
    channel: str
    frequency_hz: float
    """The frequency that was checked; 0 for `neighbours`."""
    status: CheckStatus
    """`baseline` marks the response that later checks are compared with."""
    response_db: float | None = None
    """For charge injection: the input's level minus the stimulus level. For the source: the monitor's level minus the
    free-field level. For neighbours: the microphone's level minus that of its neighbours."""
    deviation_db: float | None = None
    """The response minus the baseline. For the source: how much louder it is than the config says."""
    trend_db: float | None = None
    """A running mean of `deviation_db`, over about four passed checks."""
    uncertainty_db: float | None = None
    """Half the width of the 95 % interval of the response."""
    detail: str | None = None
    """Why the check failed or was inconclusive."""
    systematic_uncertainty_db: float | None = None
    """For a tone of the shot: the [systematic uncertainty](shots.md#uncertainty) of the source's level."""


class Baseline(Record):
    """The reference response that later checks are compared with."""

    kind = "baselines"
    key = ("check", "channel", "frequency_hz")

    check: CheckName
    channel: str
    frequency_hz: float
    response_db: float | None = None
    """The reference response. Missing after `farfield rebaseline`."""
    setup: str
    """The settings for which the baseline is valid. When they change, a new baseline is measured."""


class Gap(Record):
    """A time span for which data is missing. The time is its start."""

    kind = "gaps"
    key = ("source",)

    source: str
    """Which data is missing: `audio`; `weather:` followed by an instrument's name; `archive:` followed by a kind of
    item; a kind of record, with or without the prefix `untimed:`; or `clock` or `store`, which mean all kinds."""
    duration_s: float
    """The length of the gap. Negative if the clock was stepped back."""
    cause: GapCause
    """`opened`: the sound card or the port had to be opened again. `skipped`: the simulator skipped this time. `store`:
    the store could not be written. `disk`: the data was deleted, or not kept, for lack of space. `silenced`: the card's
    driver cut off a signal. `overload`: the computer could not keep up; for audio, parts of the span still have data.
    `wrong_time`: the records were moved to `untimed/`. `damaged`, `set_aside`: see [the data folder](storage.md)."""


class Calibration(Record):
    """One reading of a calibrator on one microphone. It does not change any setting."""

    kind = "calibrations"
    key = ("channel",)

    channel: str
    status: Literal["passed", "drifted", "unknown_level"]
    """`unknown_level`: nobody said which level the calibrator gives, so only `level_db` is known."""
    frequency_hz: float
    nominal_db: float | None = None
    """The level of the calibrator, as the operator or the config gave it."""
    level_db: float
    """The measured level, without the microphone's `correction`."""
    deviation_db: float | None = None
    full_scale_db: float | None = None
    """The `full_scale_db` with which the reading would have equalled the nominal level."""
    drift_db: float | None = None
    """How much more sensitive the channel is than at its previous calibration."""


class Health(Clocked):
    """The station's own state, once a minute."""

    kind = "health"

    uptime_s: float
    alerts: int
    """The number of raised alerts."""
    muted: bool
    next_slot_s: float | None = None
    """The time until the next slot begins."""
    backlog: int
    """The number of records that wait to be sent, for the server that is furthest behind."""
    awaited_shots: int = 0
    """On a link's receiver: the number of shots that were analysed, but whose record from the source has not
    arrived."""
    disk_free_gb: float
    store_gb: float
