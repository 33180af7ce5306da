"""Records of the shots."""

from typing import Literal

from daemon.records.base import Bands, Clocked, Record, Series
from propagation.spectrum import Width

DelayStatus = Literal["measured", "below_noise", "clipped", "implausible", "microphone_fault", "unsynchronised"]
ExcessStatus = Literal[
    "measured",
    "below_noise",
    "disturbed",
    "clipped",
    "microphone_fault",
    "source_fault",
    "clock_fault",
    # The gates of passive mode.
    "calibration",
    "incomplete",
    "rain",
    "wind_noise",
    "wind_unknown",
    "weak_source",
    "interference",
]


class Transmission(Clocked):
    """What the loudspeaker did in one slot. The time is the slot. A receiver keeps a copy of the source's record."""

    kind = "transmissions"

    status: Literal["sent", "skipped", "aborted"]
    """Only a shot that was `sent` has results."""
    reason: str | None = None
    """Why it was not sent."""
    power_step_db: float | None = None
    """Missing if the tones never began."""
    allowed_step_db: float | None = None
    """What wind, hour and weekday allowed. Closed-loop control may play less."""
    wind_speed_m_s: float | None = None
    """The mean wind that chose the step."""
    wind_along_path_m_s: float | None = None
    tones_offset_s: float | None = None
    """When the tones began, after the slot."""
    excitation_version: str | None = None
    """Changes with the signal's design, tones, equaliser, drive and length."""
    schedule_version: str | None = None
    """Changes with the tones' frequencies and the times within a slot. Both ends of a link need the same."""
    playback_latency_s: float | None = None
    """As the sound card reports it."""
    capture_latency_s: float | None = None
    monitor_level_db: float | None = None
    """Of all tones together."""
    sweeps_offset_s: float | None = None
    """When the sweeps began, after the slot: at the monitor if it heard them, or else at the card's output."""
    monitor_distance_m: float | None = None
    """If the monitor heard them."""
    sound_powers_db: Series = ()
    """L_W of each tone, with the step, the equaliser and the drift that the monitor saw."""
    directivities_db: Series = ()
    power_uncertainties_db: Series = ()
    """Missing for a tone at which the source failed its check."""


class Reception(Clocked):
    """What one receiver heard of the sweeps in one slot, whether or not they were sent. The time is the slot."""

    kind = "receptions"
    key = ("channel",)

    channel: str
    status: Literal["heard", "below_noise", "clipped", "microphone_fault", "missed"]
    reason: str | None = None
    """Why the receiver of a link missed the slot."""
    schedule_version: str
    capture_latency_s: float
    sweeps_offset_s: float | None = None
    """When they arrived, after the slot."""
    deviation_s: float | None = None
    """Of that time, from noise."""
    quality_db: float | None = None


class HeardTone(Record):
    """One tone at one receiver of a link, before it is known whether it was sent. The time is the slot."""

    kind = "heard_tones"
    key = ("channel", "frequency_hz")

    channel: str
    frequency_hz: float
    status: Literal["measured", "below_noise", "disturbed", "clipped"]
    level_db: float | None = None
    """An upper bound if `below_noise`."""
    uncertainty_db: float | None = None
    fluctuation_db: float | None = None
    band_snr_db: float | None = None


class Excess(Record):
    """The loss of one tone of one shot at one microphone. The time is the shot's slot.

    In [passive mode](passive.md) it is one band of one window, less the same at the reference microphone.
    """

    kind = "excess"
    key = ("channel", "frequency_hz")

    channel: str
    frequency_hz: float
    status: ExcessStatus
    excess_db: float | None = None
    """Positive is quieter than free field; air absorption is included. A lower bound if `below_noise`.
    Missing for any other status than that and `measured`."""
    uncertainty_db: float | None = None
    """Half the 95 % interval, from noise at the receiver and the monitor. Calibration is not included."""
    level_db: float | None = None
    """The tone's level at the microphone, as configured. Missing if the tone was not measured."""
    fluctuation_db: float | None = None
    """The standard deviation of that level within the shot. Missing for a weak tone."""
    band_snr_db: float | None = None
    """How far the tone's third octave rose over the background."""
    passes_classic_rule: bool | None = None
    """Whether that rise meets +16 (40 Hz), +12 (80 Hz), +7 (160 Hz) or +1 dB. For comparison only."""
    sound_power_db: float | None = None
    """L_W of this shot, with the power step, the equaliser and the source's drift. Missing in passive mode."""
    power_step_db: float | None = None
    air_db: float | None = None
    """The part of the loss that ISO 9613-1 puts down to the air. Missing without weather."""
    width: Width = "tone"
    """In passive mode `frequency_hz` names a band."""
    reference_level_db: float | None = None
    """In passive mode, the source's level at the reference microphone."""


class Loss(Record):
    """One window of passive mode at one microphone, over all its bands. The time is the window's start."""

    kind = "losses"
    key = ("channel",)

    channel: str
    reference: str
    """The microphone near the source."""
    status: ExcessStatus
    reason: str | None = None
    """Why it is not `measured`."""
    duration_s: float
    """The time that counts: what both microphones heard, without the station's own checks."""
    loss_db: float | None = None
    """How much lower the source's A-weighted level is than at the reference. A lower bound if `below_noise`."""
    spreading_db: float
    """The part of that, and of each band's loss, that the source would show in free field."""
    laeq_db: float | None = None
    """The A-weighted sum of the bands as they were heard, whatever the status."""
    reference_laeq_db: float | None = None


class Delay(Record):
    """How long the sweeps of one shot took to one microphone. The time is the slot."""

    kind = "delays"
    key = ("channel",)

    channel: str
    status: DelayStatus
    """`implausible`: the speed would be outside 290 to 375 m/s.
    `unsynchronised`: a clock of a link had no time source, so the delay holds its error."""
    delay_s: float | None = None
    uncertainty_s: float | None = None
    """From noise, the latencies and, on a link, both clocks. Missing if `unsynchronised`."""
    sound_speed_m_s: float | None = None
    """The straight distance over the delay, so the wind is in it."""
    quality_db: float | None = None
    """The correlation's peak over its median. 10 dB is needed."""
    timed_by_monitor: bool | None = None
    """If not, the delay relies on the latency that the sound card reports."""


class Direction(Record):
    """Where the sweeps of one shot came from, at the array. The time is the slot."""

    kind = "directions"

    status: Literal["measured", "too_few", "implausible"]
    """`too_few` microphones heard them, or their times fit no wave along the ground."""
    microphones: int
    azimuth_deg: float | None = None
    """Where the sound comes from, clockwise from true north."""
    azimuth_offset_deg: float | None = None
    """From the line to the source."""
    azimuth_uncertainty_deg: float | None = None
    """Half the 95 % interval."""
    elevation_deg: float | None = None
    """Above the horizon. Missing if the array is flat."""
    residual_s: float | None = None
    """Of the plane wave's fit, rms."""


class History(Record):
    """One microphone over 200 ms of a shot. The time is the start of those 200 ms."""

    kind = "histories"
    key = ("channel",)

    channel: str
    offset_s: float
    """After the slot."""
    band_leq_db: Bands
