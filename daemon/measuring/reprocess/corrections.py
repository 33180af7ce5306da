"""A corrected calibration: the microphones' and the loudspeaker's values from a config. The rest is ignored."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

from daemon.config.schema import Config
from daemon.config.shots import SourceConfig, ToneConfig
from daemon.config.site import MicrophoneConfig
from daemon.errors import StationError
from daemon.records import Transmission

_MICROPHONE_FIELDS = ("full_scale_db", "correction")
_TONE_FIELDS = ("sound_power_db", "directivity_db")


@dataclass(frozen=True)
class Corrections:
    """Holds no secret, so it can be sent to a cluster. Microphones and tones that it does not name stay unchanged."""

    microphones: tuple[MicrophoneConfig, ...] = ()
    source: SourceConfig | None = None

    @property
    def fingerprint(self) -> str:
        values = [
            *([each.name, *(getattr(each, name) for name in _MICROPHONE_FIELDS)] for each in self.microphones),
            *(
                tone.model_dump(include={"frequency_hz", *_TONE_FIELDS})
                for tone in (self.source.tones if self.source else [])
            ),
        ]
        return hashlib.sha256(repr(values).encode()).hexdigest()[:16]

    def config(self, recorded: Config) -> Config:
        microphones = [
            each.model_copy(update={name: getattr(self._microphone(each), name) for name in _MICROPHONE_FIELDS})
            for each in recorded.microphones
        ]
        return recorded.model_copy(update={"microphones": microphones})

    def transmission(self, recorded: Config, sent: Transmission) -> Transmission:
        """Apply the corrections as differences, so that the recorded power step, equaliser and drift are kept."""
        assert recorded.source
        pairs = [(tone, self._tone(tone)) for tone in recorded.source.tones]
        if all(old == new for old, new in pairs) or len(pairs) != len(sent.sound_powers_db):
            return sent
        if self.source and self.source.drive_dbfs != recorded.source.drive_dbfs:
            raise StationError(
                f"it was played at a source.drive_dbfs of {recorded.source.drive_dbfs:g}, "
                f"but the corrected sound powers are valid for {self.source.drive_dbfs:g}"
            )

        def shifted(values_db: tuple[float | None, ...], name: str) -> tuple[float | None, ...]:
            changes_db = (getattr(new, name) - getattr(old, name) for old, new in pairs)
            return tuple(None if db is None else db + by_db for db, by_db in zip(values_db, changes_db, strict=True))

        return sent.model_copy(
            update={
                "sound_powers_db": shifted(sent.sound_powers_db, "sound_power_db"),
                "directivities_db": shifted(sent.directivities_db, "directivity_db"),
            }
        )

    def changes(self, recorded: Config) -> Iterator[str]:
        """Describe each change for the user."""
        for old in recorded.microphones:
            new = self._microphone(old)
            if new.full_scale_db != old.full_scale_db:
                yield f"{old.name}: full_scale_db from {old.full_scale_db:g} to {new.full_scale_db:g}"
            if new.correction != old.correction:
                yield f"{old.name}: correction"
            if self.microphones and new is old:
                yield f"{old.name}: unchanged, since the config has no such microphone"
        for tone in recorded.source.tones if recorded.source else []:
            for name in _TONE_FIELDS:
                if (old_db := getattr(tone, name)) != (new_db := getattr(self._tone(tone), name)):
                    yield f"{tone.frequency_hz:g} Hz: {name} from {old_db:g} to {new_db:g}"

    def _microphone(self, recorded: MicrophoneConfig) -> MicrophoneConfig:
        return next((each for each in self.microphones if each.name == recorded.name), recorded)

    def _tone(self, recorded: ToneConfig) -> ToneConfig:
        tones = self.source.tones if self.source else []
        return next((each for each in tones if each.frequency_hz == recorded.frequency_hz), recorded)
