"""A corrected calibration: the microphones' and the loudspeaker's values from a config. The rest is ignored."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

from daemon.config.schema import Config
from daemon.config.shots import SourceConfig, ToneConfig
from daemon.config.site import MicrophoneConfig
from daemon.errors import StationError
from daemon.records import Reception, Transmission

_MICROPHONE_FIELDS = ("full_scale_db", "correction")
_EXPLAINED_WITHIN_DB = 0.5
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
        if self.source and (self.source.powers_at_dbfs is not None or self.source.reflection):
            values.append([self.source.powers_at_dbfs, self.source.reflection])
        return hashlib.sha256(repr(values).encode()).hexdigest()[:16]

    def config(self, recorded: Config) -> Config:
        microphones = [
            each.model_copy(update={name: getattr(self._microphone(each), name) for name in _MICROPHONE_FIELDS})
            for each in recorded.microphones
        ]
        return recorded.model_copy(update={"microphones": microphones})

    def transmission(self, recorded: Config, sent: Transmission) -> Transmission:
        """Apply the corrections as differences, so that the recorded power step, equaliser and drift are kept."""
        source = recorded.source
        assert source
        pairs = [(tone, self._tone(tone)) for tone in source.tones]
        if self.source is None or len(pairs) != len(sent.sound_powers_db):
            return sent
        is_same = all(getattr(old, name) == getattr(new, name) for old, new in pairs for name in _TONE_FIELDS)
        if self.source.powers_at_dbfs is None and self.source.drive_dbfs != source.drive_dbfs:
            if is_same:
                return sent
            raise StationError(
                f"it was played at a source.drive_dbfs of {source.drive_dbfs:g}, but the corrected sound powers are "
                f"valid for {self.source.drive_dbfs:g}; source.powers_at_dbfs would convert them"
            )
        drive_db = source.measured_at_dbfs - self.source.measured_at_dbfs

        def shifted(values_db: tuple[float | None, ...], name: str, more_db: float = 0) -> tuple[float | None, ...]:
            changes_db = (getattr(new, name) - getattr(old, name) + more_db * (new is not old) for old, new in pairs)
            return tuple(None if db is None else db + by_db for db, by_db in zip(values_db, changes_db, strict=True))

        return sent.model_copy(
            update={
                "sound_powers_db": shifted(sent.sound_powers_db, "sound_power_db", drive_db),
                "directivities_db": shifted(sent.directivities_db, "directivity_db"),
            }
        )

    def reception(self, recorded: MicrophoneConfig, heard: Reception) -> Reception:
        """A correction releases the results that it explains. Any other new sensitivity is only a typed figure."""
        new = self._microphone(recorded)
        if (edit_db := new.full_scale_db - recorded.full_scale_db) == 0:
            return heard
        error_db, uncertainty_db = heard.sensitivity_error_db, new.uncertainty_db
        if error_db is not None and abs(error_db := error_db + edit_db) <= _EXPLAINED_WITHIN_DB:
            error_db = None
        return heard.model_copy(update={"sensitivity_error_db": error_db, "systematic_uncertainty_db": uncertainty_db})

    def measuring_source(self, recorded: Config) -> SourceConfig | None:
        """The source whose reflection lets the monitor measure this shot's power again, if the corrections need it."""
        monitor, old, new = recorded.monitor, recorded.source, self.source
        if not (monitor and old and new and new.reflection):
            return None
        fitting = (
            each
            for each in (new, old)
            if each.reflection and each.reflection.at(recorded.monitor_placement, old.frequencies_hz)
        )
        source = next(fitting, None)
        is_corrected = any(
            getattr(self._microphone(monitor), each) != getattr(monitor, each) for each in _MICROPHONE_FIELDS
        )
        return source if source and (is_corrected or new.reflection != old.reflection) else None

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
