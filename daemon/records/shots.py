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
    # The reasons for which passive mode rejects a result.
    "calibration",
    "incomplete",
    "rain",
    "wind_noise",
    "wind_unknown",
    "weak_source",
    "interference",
]


class Transmission(Clocked):
    """What the loudspeaker played in one slot. The time is the start of the slot.

    The receiver station of a link keeps a copy of the source station's record.
    """

    kind = "transmissions"

    status: Literal["sent", "skipped", "aborted"]
    """Only a shot that was `sent` has results."""
    reason: str | None = None
    """Why the shot was not sent."""
    power_step_db: float | None = None
    """The power step that was played. Missing if the tones never began."""
    allowed_step_db: float | None = None
    """The highest step that the wind, the hour and the weekday allowed. Closed-loop control may play a lower one."""
    wind_speed_m_s: float | None = None
    """The mean wind speed that was used to choose the step."""
    wind_along_path_m_s: float | None = None
    tones_offset_s: float | None = None
    """When the tones began, relative to the start of the slot."""
    excitation_version: str | None = None
    """Identifies the signal. It changes with the signal's design, tones, equaliser, drive and length."""
    schedule_version: str | None = None
    """Identifies the schedule. It changes with the tones' frequencies and the times within a slot. Both stations of a
    link must have the same version."""
    playback_latency_s: float | None = None
    """The playback latency that the sound card reports."""
    capture_latency_s: float | None = None
    monitor_level_db: float | None = None
    """The level of all tones together at the monitor microphone."""
    sweeps_offset_s: float | None = None
    """When the sweeps began, relative to the start of the slot. The time is taken at the monitor microphone if it
    received them, and otherwise at the sound card's output."""
    monitor_distance_m: float | None = None
    """The distance from the source to the monitor microphone. Missing unless the monitor received the sweeps."""
    sound_powers_db: Series = ()
    """The sound power level L_W of each tone, including the power step, the equaliser and the drift that the monitor
    measured."""
    directivities_db: Series = ()
    power_uncertainties_db: Series = ()
    """The random uncertainty of each tone's sound power. Missing for a tone at which the source failed its check."""
    systematic_uncertainties_db: Series = ()
    """The [systematic uncertainty](shots.md#uncertainty) of each tone's level toward the receiver."""
    requested: bool = False
    """Whether the shot was asked for with `farfield shot` or `commission`, outside the schedule."""


class Reception(Clocked):
    """The reception of the sweeps at one receiver in one slot, whether or not they were sent.

    The time is the start of the slot.
    """

    kind = "receptions"
    key = ("channel",)

    channel: str
    status: Literal["heard", "below_noise", "clipped", "microphone_fault", "missed"]
    reason: str | None = None
    """Why the receiver of a link missed the slot."""
    schedule_version: str
    capture_latency_s: float
    sweeps_offset_s: float | None = None
    """When the sweeps arrived, relative to the start of the slot."""
    deviation_s: float | None = None
    """The standard deviation of the arrival time, from noise and from a travel time that differs between the sweeps."""
    quality_db: float | None = None
    distance_m: float | None = None
    """The straight distance from the source at that time. Over a link, the loss may be computed after an edit of it."""
    systematic_uncertainty_db: float | None = None
    """The [systematic uncertainty](shots.md#uncertainty) of the microphone's sensitivity."""
    sensitivity_error_db: float | None = None
    """How much too high `full_scale_db` was, by the last calibration and charge injection. It is given only if it was
    beyond the tolerance; the losses then have the status `microphone_fault`."""


class HeardTone(Record):
    """One tone at one receiver of a link, before it is known whether the tone was sent.

    The time is the start of the slot.
    """

    kind = "heard_tones"
    key = ("channel", "frequency_hz")

    channel: str
    frequency_hz: float
    status: Literal["measured", "below_noise", "disturbed", "clipped"]
    level_db: float | None = None
    """The tone's level at the microphone. An upper bound if the status is `below_noise`."""
    uncertainty_db: float | None = None
    fluctuation_db: float | None = None
    band_snr_db: float | None = None
    masked: bool = False


class Excess(Record):
    """The excess attenuation of one tone of one shot at one microphone. The time is the start of the shot's slot.

    [Combined microphones](shots.md#combining-microphones) have one more record, under their common name.

    In [passive mode](passive.md), it is the excess attenuation of one band in one window, minus that at the reference
    microphone.
    """

    kind = "excess"
    key = ("channel", "frequency_hz")

    channel: str
    frequency_hz: float
    status: ExcessStatus
    excess_db: float | None = None
    """The excess attenuation, including air absorption. Positive means quieter than in free field. A lower bound if the
    status is `below_noise`. Missing unless the status is `measured` or `below_noise`."""
    uncertainty_db: float | None = None
    """The random uncertainty: half the width of the 95 % interval, from noise at the receiver and the monitor."""
    level_db: float | None = None
    """The tone's level at the microphone, with the configured sensitivity. Missing if the tone was not measured."""
    fluctuation_db: float | None = None
    """The standard deviation of the tone's level within the shot. Missing for a weak tone."""
    band_snr_db: float | None = None
    """How far the level in the tone's third octave rose above the background."""
    passes_classic_rule: bool | None = None
    """Whether `band_snr_db` reaches 16 dB (at 40 Hz), 12 dB (80 Hz), 7 dB (160 Hz) or 1 dB (above 180 Hz). For
    comparison only."""
    sound_power_db: float | None = None
    """The sound power level L_W in this shot, including the power step, the equaliser and the source's drift. Missing
    in passive mode."""
    power_step_db: float | None = None
    air_db: float | None = None
    """The part of the loss that is air absorption, by ISO 9613-1. Missing if there is no weather data."""
    width: Width = "tone"
    """Whether the record is for a tone or a band. In passive mode, `frequency_hz` is the centre of a band."""
    reference_level_db: float | None = None
    """In passive mode, the source's level at the reference microphone."""
    systematic_uncertainty_db: float | None = None
    """The [systematic uncertainty](shots.md#uncertainty) of the source's level and of the calibration: half the width
    of the 95 % interval. Unlike `uncertainty_db`, it does not shrink when results are averaged."""
    masked: bool = False
    """Whether the status is `below_noise` because another sound, such as a machine, lay on the tone's frequency."""


class Loss(Record):
    """The loss over all bands at one microphone, in one window of passive mode. The time is the window's start."""

    kind = "losses"
    key = ("channel",)

    channel: str
    reference: str
    """The name of the reference microphone, which stands near the source."""
    status: ExcessStatus
    reason: str | None = None
    """Why the status is not `measured`."""
    duration_s: float
    """The time that was used: when both microphones had levels, without the station's own checks."""
    loss_db: float | None = None
    """The source's A-weighted level at the reference, minus that at this microphone. A lower bound if the status is
    `below_noise`."""
    spreading_db: float
    """The geometrical spreading: the part of `loss_db`, and of each band's loss, that would also occur in free
    field."""
    laeq_db: float | None = None
    """The A-weighted sum of the band levels as they were recorded, whatever the status."""
    reference_laeq_db: float | None = None


class Delay(Record):
    """The travel time of one shot's sweeps to one microphone. The time is the start of the slot."""

    kind = "delays"
    key = ("channel",)

    channel: str
    status: DelayStatus
    """`implausible`: the speed of sound would be outside 290 to 375 m/s. `unsynchronised`: a clock of a link had no
    time source, so the delay includes that clock's error."""
    delay_s: float | None = None
    uncertainty_s: float | None = None
    """The uncertainty of the delay, from noise, the latencies and, on a link, both clocks. Missing if the status is
    `unsynchronised`."""
    sound_speed_m_s: float | None = None
    """The straight-line distance divided by the delay, so it includes the effect of the wind."""
    quality_db: float | None = None
    """The peak of the correlation relative to the noise around it."""
    timed_by_monitor: bool | None = None
    """Whether the monitor microphone timed the start of the sweeps. If not, the delay relies on the latency that the
    sound card reports."""


class Direction(Record):
    """The direction from which one shot's sweeps arrived at the array. The time is the start of the slot."""

    kind = "directions"

    status: Literal["measured", "too_few", "implausible"]
    """`too_few`: too few microphones received the sweeps. `implausible`: the arrival times do not fit a wave that
    travels along the ground."""
    microphones: int
    azimuth_deg: float | None = None
    """Where the sound comes from, clockwise from true north."""
    azimuth_offset_deg: float | None = None
    """The azimuth minus the direction of the straight line to the source."""
    azimuth_uncertainty_deg: float | None = None
    """Half the width of the azimuth's 95 % interval."""
    elevation_deg: float | None = None
    """The angle of arrival above the horizon. Missing if the array is flat."""
    residual_s: float | None = None
    """The rms residual of the arrival times, after a plane wave is fitted to them."""


class History(Record):
    """The band levels at one microphone over 200 ms of a shot. The time is the start of those 200 ms."""

    kind = "histories"
    key = ("channel",)

    channel: str
    offset_s: float
    """The record's time relative to the start of the slot."""
    band_leq_db: Bands
