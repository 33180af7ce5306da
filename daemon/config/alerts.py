"""The sections that say when to raise an alert, and whom to notify."""

from pydantic import Field

from daemon.config.base import Name, Secret, Section
from daemon.records import Period


class LevelLimitConfig(Section):
    channel: Name
    """The name of the microphone that the limit applies to."""
    laeq_db: float = Field(ge=0, le=150)
    """The limit for LAeq. The alert is raised above this level, and cleared 2 dB below it."""
    period: Period = "15min"
    """The period of the roll-ups whose LAeq is compared with the limit."""
    from_hour: int = Field(0, ge=0, le=23)
    """The local hour from which the limit applies."""
    until_hour: int = Field(0, ge=0, le=24)
    """The local hour at which the limit stops applying. If it equals `from_hour`, the limit applies all day."""

    @property
    def subject(self) -> str:
        hours = f" from {self.from_hour} to {self.until_hour}" if self.from_hour != self.until_hour else ""
        return f"{self.channel}, {self.period}{hours}"

    def holds_at(self, local_hour: int) -> bool:
        return (local_hour - self.from_hour) % 24 < ((self.until_hour - self.from_hour) % 24 or 24)


class AlertsConfig(Section):
    missed_shots: int = Field(3, ge=1, le=1000)
    """An alert is raised after this many slots in a row without a shot, or with the same tone unusable (for example
    clipped or disturbed)."""
    peer_silent_after_s: float = Field(1800, ge=5, le=30 * 86400)
    """How long the other station of a link may send no message before an alert is raised."""
    unsynchronised_after_s: float = Field(3600, ge=0, le=1e9)
    """How long the clock may be without a time source before an alert is raised."""
    undelivered_after_s: float = Field(600, ge=0, le=30 * 86400)
    """How long a server, a notification service or the archive's remote copy may fail before an alert is raised."""
    residual_model: str = "site"
    """The model whose residuals (measured minus predicted) are checked against `residual_limit_db`."""
    residual_limit_db: float = Field(8, gt=0, le=100)
    """An alert is raised when the model's mean residual at a microphone is larger than this, with either sign."""
    residual_over_h: float = Field(24, ge=0.5, le=24 * 30)
    """The time over which the mean residual is taken."""
    heartbeat_url: Secret | None = None
    """The station requests this URL regularly while data flows. A monitoring service can then notify you when the whole
    station has stopped."""
    heartbeat_every_s: float = Field(300, ge=1, le=86400)
    """The time between two requests to `heartbeat_url`."""
    level_limits: list[LevelLimitConfig] = Field([], max_length=256)


class NotifyConfig(Section):
    name: Name = "notify"
    """A name that distinguishes this section from other `[[notify]]` sections."""
    url: Secret
    """An Apprise URL, such as `mailtos://user:password@example.org`, `ntfys://ntfy.sh/topic` or `json://host/path`."""
    raise_after_s: float = Field(30, ge=0, le=86400)
    """A problem is reported only if it lasts this long. Problems that begin within this time share one message."""
    recover_after_s: float = Field(300, ge=0, le=86400)
    """A recovery is reported only when it has lasted this long, so a problem that comes and goes is reported once."""
    remind_every_h: float = Field(24, gt=0, le=24 * 366)
    """The time between reminders while a problem lasts."""
