"""Records of the station's own state."""

from typing import Literal

from daemon.records.base import Record

CheckName = Literal["charge_injection", "source", "source_tone"]
CheckStatus = Literal["passed", "failed", "baseline", "inconclusive"]
GapCause = Literal["stopped", "opened", "overflow", "samples_lost", "clock_step", "skipped", "silent", "store"]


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
    status: CheckStatus
    """`baseline` marks the response that later checks are compared with."""
    response_db: float | None = None
    """Charge injection: input over stimulus. Source: the monitor's level over the free-field level."""
    deviation_db: float | None = None
    """From the baseline."""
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
    """`audio`, or `weather:` and an instrument's name."""
    duration_s: float
    """Negative if the clock was stepped back."""
    cause: GapCause
    """`opened`: the card or the port had to be opened again. `skipped`: by the simulator.
    `store`: it could not be written."""
