"""The sections that say what is kept, where and for how long."""

import re
from typing import Self

from pydantic import Field, field_validator, model_validator

from daemon.config.base import ConfigPath, Section


class StorageConfig(Section):
    levels_days: float | None = Field(None, ge=1, le=36500)
    """Older `levels` and `histories` are deleted once delivered. Roll-ups and results are kept for good."""
    keep_free_gb: float = Field(1, ge=0.001, le=100_000)
    """An alert comes at twice this. Below it, audio and then old levels give way."""


class ArchiveConfig(Section):
    shots: bool = True
    """Keep the audio of each shot, for `reprocess`."""
    raw_weather: bool = True
    """Keep the bytes from each serial port."""
    background_s: float = Field(10, ge=0, le=60)
    """The length of each background clip; 0 for none. Clips can hold speech."""
    background_every_s: int = Field(900, ge=120, le=86400)
    """Clips begin halfway between the multiples of this."""
    background_rate_hz: int = Field(12000, ge=6000, le=192_000)
    """Or the card's rate, if that is lower."""
    budget_gb: float = Field(20, ge=0.001, le=100_000)
    """Beyond this, what has a far copy is deleted; if nothing has, archiving pauses. An alert comes at 90 %."""
    keep_days: float | None = Field(None, ge=0, le=36500)
    """Older items are deleted, but with a far end only once they are copied."""
    folder: ConfigPath | None = None
    """The far end, as a folder that exists only while its disk or share is mounted."""
    rsync: str | None = None
    """The far end, as `user@host:folder` or `rsync://host/module/folder`."""
    ssh_key_file: ConfigPath | None = None
    """For rsync over SSH."""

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
    def _one_far_end(self) -> Self:
        if self.folder and self.rsync:
            raise ValueError("expected either folder or rsync")
        return self
