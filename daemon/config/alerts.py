"""The sections that say when to raise an alert, and whom to tell."""

from pydantic import Field

from daemon.config.base import Name, Secret, Section
from daemon.records import Period


class LevelLimitConfig(Section):
    channel: Name
    """A microphone's name."""
    laeq_db: float = Field(ge=0, le=150)
    """The alert is raised above this, and ends 2 dB below it."""
    period: Period = "15min"
    """Of the roll-up that is compared."""
    from_hour: int = Field(0, ge=0, le=23)
    """The local hour from which the limit holds."""
    until_hour: int = Field(0, ge=0, le=24)
    """The hour at which it ends. Equal hours mean all day."""

    @property
    def subject(self) -> str:
        hours = f" from {self.from_hour} to {self.until_hour}" if self.from_hour != self.until_hour else ""
        return f"{self.channel}, {self.period}{hours}"

    def holds_at(self, local_hour: int) -> bool:
        return (local_hour - self.from_hour) % 24 < ((self.until_hour - self.from_hour) % 24 or 24)


class AlertsConfig(Section):
    missed_shots: int = Field(3, ge=1, le=1000)
    """This many slots in a row without a shot, or with a tone spoiled, raise an alert."""
    peer_silent_after_s: float = Field(1800, ge=5, le=30 * 86400)
    """How long the other end of a link may be silent."""
    unsynchronised_after_s: float = Field(3600, ge=0, le=1e9)
    """How long the clock may go without a time source."""
    undelivered_after_s: float = Field(600, ge=0, le=30 * 86400)
    """How long a server, a notification service or the archive's far end may fail."""
    residual_model: str = "site"
    """The model whose residuals are watched."""
    residual_limit_db: float = Field(8, gt=0, le=100)
    """Its mean residual at a microphone may be no larger."""
    residual_over_h: float = Field(24, ge=0.5, le=24 * 30)
    """The time over which that mean is taken."""
    heartbeat_url: Secret | None = None
    """Fetched while data flows, for a service that tells you when the whole station has died."""
    heartbeat_every_s: float = Field(300, ge=1, le=86400)
    """How often."""
    level_limits: list[LevelLimitConfig] = Field([], max_length=256)


class NotifyConfig(Section):
    name: Name = "notify"
    """Tells several apart."""
    url: Secret
    """An Apprise URL, such as `mailtos://user:password@example.org`, `ntfys://ntfy.sh/topic` or `json://host/path`."""
    raise_after_s: float = Field(30, ge=0, le=86400)
    """A problem that is over sooner is not told. Problems that begin within this time share a message."""
    recover_after_s: float = Field(300, ge=0, le=86400)
    """A recovery is told when it has lasted this long, so a problem that comes and goes is told once."""
    remind_every_h: float = Field(24, gt=0, le=24 * 366)
    """While a problem lasts."""
