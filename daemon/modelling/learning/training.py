"""The jobs that fit the site model. Each opens the store itself, so that it can run in another process."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from daemon.errors import StationError
from daemon.modelling.learning.model_file import MODEL_FILE, read_model, write_model
from daemon.modelling.learning.observations import Observations
from daemon.modelling.learning.scenario import is_same_path
from daemon.records.learning import Fit
from daemon.storage.history.history import SetupHistory
from daemon.storage.store.columns import ColumnStore, Span
from daemon.storage.store.site_facts import SiteFacts
from daemon.storage.store.store import Store
from propagation.site.family import fit_tone
from propagation.site.model import SiteModel, ToneModel


@dataclass(frozen=True)
class Training:
    """A fit to the `excess` records up to and including the id `through_id`.

    Unless `across_changes` is set, each microphone learns only from the time since its geometry last changed.
    """

    store_path: Path
    span: Span
    through_id: int
    base_model: str | None
    last_shot_s: float | None = None
    across_changes: bool = False

    def fit_channel(self, channel: str) -> list[ToneModel]:
        with ColumnStore(self.store_path) as store:
            seen = Observations(store, self.span, None if self.across_changes else SetupHistory.load(store))
            tones = seen.shots_with_base(channel, self.base_model, self.through_id)
        return [fit_tone(channel, frequency_hz, shots) for frequency_hz, shots in tones]

    def notes(self, channels: Sequence[str]) -> dict[str, list[str]]:
        """For each microphone, the changes of the set-up that limit the fit or lie within it."""
        with Store(self.store_path) as store:
            history = SetupHistory.load(store)
        describe = history.pooling_notes if self.across_changes else history.notes
        return {channel: describe(channel, self.span) for channel in channels}

    def model(self, tones: Sequence[ToneModel], facts: SiteFacts) -> SiteModel:
        return SiteModel(
            origin=facts.station,
            base_model=self.base_model,
            last_excess_id=self.through_id,
            last_shot_s=self.last_shot_s,
            paths=facts.paths,
            tones=list(tones),
        )

    def update_file(self, tones: Sequence[ToneModel], facts: SiteFacts) -> list[ToneModel]:
        """Save the model, and return the tone models that are now in use.

        A tone model from an earlier campaign is kept until the station's own model for that tone is established.
        """
        path, merged = (
            self.store_path.with_name(MODEL_FILE),
            {(each.channel, each.frequency_hz): each for each in tones},
        )
        previous = None
        with suppress(StationError):
            previous = read_model(path)
        with Store(self.store_path) as store:
            history = SetupHistory.load(store)
        own_names = {facts.station, *history.station_names}
        if previous and previous.base_model in (None, self.base_model):
            outdated = outdated_channels(previous, history, facts)
            for key, tone in previous.fitted.items():
                origin, own = tone.origin or previous.origin, merged.get(key)
                if origin not in own_names and tone.channel not in outdated and not (own and own.is_established):
                    merged[key] = tone.model_copy(update={"origin": origin})
        # Even an empty model replaces the station's own old model, because after a change of `learn_from` the old one
        # describes a site that has changed.
        if any(tone.members for tone in tones) or (previous and previous.origin in own_names):
            write_model(path, self.model(list(merged.values()), facts))
        return list(merged.values())


def outdated_channels(model: SiteModel, history: SetupHistory, facts: SiteFacts) -> set[str]:
    """The microphones whose geometry is no longer the one that the model was fitted for."""
    is_own = model.origin in (facts.station, *history.station_names)
    outdated = set()
    for channel in model.paths.keys() & facts.paths.keys():
        fitted, present = model.paths[channel], facts.paths[channel]
        has_moved = model.last_shot_s is not None and history.moves_s(channel, Span(model.last_shot_s))
        if (fitted != present or has_moved) if is_own else not is_same_path(fitted, present):
            outdated.add(channel)
    return outdated


def fit_record(time_s: float, tone: ToneModel, setup_notes: Sequence[str] = ()) -> Fit:
    best = tone.best
    return Fit(
        time_s=time_s,
        channel=tone.channel,
        frequency_hz=tone.frequency_hz,
        status="too_little_data" if not best else "fitted" if tone.is_established else "provisional",
        detail=f"learned from {tone.origin}" if tone.origin else tone.too_little_data,
        shots=tone.shots,
        below_noise_pct=100 * tone.below_noise / tone.shots if tone.shots else None,
        rms_db=best.rms_db if best else None,
        interval_db=best.interval_db if best else None,
        inputs=",".join(best.inputs) or None if best else None,
        setup_note="; ".join(setup_notes) or None,
    )
