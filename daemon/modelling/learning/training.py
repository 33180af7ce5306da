"""The jobs that fit the site model. Each opens the store itself, so that it can run in another process."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from daemon.errors import StationError
from daemon.modelling.learning.model_file import MODEL_FILE, read_model, write_model
from daemon.modelling.learning.observations import Observations
from daemon.records.learning import Fit
from daemon.storage.store.columns import ColumnStore, Span
from daemon.storage.store.site_facts import SiteFacts
from propagation.site.family import fit_tone
from propagation.site.model import SiteModel, ToneModel


@dataclass(frozen=True)
class Training:
    """A fit to the `excess` records up to and including the id `through_id`."""

    store_path: Path
    span: Span
    through_id: int
    base_model: str | None

    def fit_channel(self, channel: str) -> list[ToneModel]:
        with ColumnStore(self.store_path) as store:
            tones = Observations(store, self.span).shots_with_base(channel, self.base_model, self.through_id)
        return [fit_tone(channel, frequency_hz, shots) for frequency_hz, shots in tones]

    def model(self, tones: Sequence[ToneModel], facts: SiteFacts) -> SiteModel:
        return SiteModel(
            origin=facts.station,
            base_model=self.base_model,
            last_excess_id=self.through_id,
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
        if previous and previous.base_model in (None, self.base_model):
            for key, tone in previous.fitted.items():
                origin, own = tone.origin or previous.origin, merged.get(key)
                if origin != facts.station and not (own and own.is_established):
                    merged[key] = tone.model_copy(update={"origin": origin})
        # Even an empty model replaces the station's own old model, because after a change of `learn_from` the old one
        # describes a site that has changed.
        if any(tone.members for tone in tones) or (previous and previous.origin == facts.station):
            write_model(path, self.model(list(merged.values()), facts))
        return list(merged.values())


def fit_record(time_s: float, tone: ToneModel) -> Fit:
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
    )
