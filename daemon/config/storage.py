"""The sections that say what is kept, where and for how long."""

import re
from typing import Self

from pydantic import Field, field_validator, model_validator

from daemon.config.base import ConfigPath, Section


class StorageConfig(Section):
    levels_days: float | None = Field(None, ge=1, le=36500)
    """`levels` and `histories` older than this are deleted once they have been delivered. Roll-ups and results are kept
    permanently."""
    keep_free_gb: float = Field(1, ge=0.001, le=100_000)
    """The disk space to keep free. An alert is raised below twice this value. Below the value itself, archive items and
    then old levels are deleted."""


class ArchiveConfig(Section):
    shots: bool = True
    """Keep the audio of each shot, for `reprocess`."""
    raw_weather: bool = True
    """Keep the raw bytes from each weather instrument's serial port."""
    background_s: float = Field(10, ge=0, le=60)
    """The length of each audio clip of the background noise; 0 for no clips. Clips can contain speech."""
    background_every_s: int = Field(900, ge=120, le=86400)
    """The time between background clips. A clip begins halfway between two multiples of this interval."""
    background_rate_hz: int = Field(12000, ge=6000, le=192_000)
    """The sample rate of the background clips. If the sound card's rate is lower, that rate is used."""
    budget_gb: float = Field(20, ge=0.001, le=100_000)
    """The size limit of the archive. Above it, items that have a remote copy are deleted; if there are none, archiving
    pauses. An alert is raised when the items without a remote copy fill 90 % of it."""
    keep_days: float | None = Field(None, ge=0, le=36500)
    """Items older than this are deleted. If a remote copy is configured, they are deleted only after they are
    copied."""
    folder: ConfigPath | None = None
    """The destination of the remote copy, as a folder that exists only while its disk or network share is mounted."""
    rsync: str | None = None
    """The destination of the remote copy, as `user@host:folder` or `rsync://host/module/folder`."""
    ssh_key_file: ConfigPath | None = None
    """The private key for rsync over SSH."""

    @property
    def has_far_end(self) -> bool:
        return self.folder is not None or self.rsync is not None

    @field_validator("rsync")
    @classmethod
    def _remote(cls, target: str) -> str:
        if not re.fullmatch(r"(rsync://)?(\w[\w.-]*@)?\w[\w.-]*(:[^@\n]*|/[^@\n]+)", target) or ":" not in target:
            raise ValueError("expected user@host:folder or rsync://host/module/folder, without a password")
        return target

    @model_validator(mode="after")
    def _one_remote_copy(self) -> Self:
        if self.folder and self.rsync:
            raise ValueError("expected either folder or rsync")
        return self
