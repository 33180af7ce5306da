"""Copies from the live store the records that cannot be computed again from the audio."""

from collections.abc import Iterator, Sequence

from daemon.config.prediction import SITE_MODEL
from daemon.records import (
    Alert,
    Calibration,
    Check,
    Day,
    Excess,
    Gap,
    Mast,
    Prediction,
    Profile,
    Record,
    Rollup,
    Transmission,
    Turbulence,
    UpperAir,
    Weather,
)
from daemon.storage.store.columns import Span
from daemon.storage.store.store import Store

_ALWAYS_COPIED = (Weather, Turbulence, Mast, Profile, UpperAir, Check, Calibration, Gap, Alert)
_COPIED_UNLESS_CORRECTED = (Rollup, Day)  # With a corrected calibration, `NoiseCorrection` copies them.


def copy_context(live: Store, new: Store, span: Span, *, corrected: bool) -> None:
    """Rows keep their ids, so that a second run adds only what is new."""
    execute = new.connection.execute
    execute("ATTACH ? AS live", [live.connection.uri])
    try:
        with new.connection:
            for record_type in (*_ALWAYS_COPIED, *([] if corrected else _COPIED_UNLESS_CORRECTED)):
                if names := _shared_columns(new, record_type, "id"):
                    rows = f"SELECT {names} FROM live.{record_type.kind} WHERE time_s >= ? AND time_s < ?"
                    execute(f"INSERT OR IGNORE INTO main.{record_type.kind} ({names}) {rows}", span)
            names = _shared_columns(new, Transmission)
            execute(
                f"INSERT INTO main.transmissions ({names}) SELECT {names} FROM live.transmissions "
                "WHERE status != 'sent' AND time_s >= ? AND time_s < ? "
                "AND time_s NOT IN (SELECT time_s FROM main.transmissions)",
                span,
            )
    finally:
        execute("DETACH live")


def predictions_beside(live: Store, results: Sequence[Record], *, corrected: bool) -> Iterator[Prediction]:
    """The live predictions of a shot, with their residuals computed from the new results.

    With `corrected`, the site's model is left out, because it was trained with the live calibration.
    """
    tones = {(each.channel, each.frequency_hz): each for each in results if isinstance(each, Excess)}
    for prediction in live.at(Prediction, results[0].time_s):
        tone = tones.get((prediction.channel, prediction.frequency_hz))
        if tone is None or (corrected and prediction.model == SITE_MODEL):
            continue
        measured_db, residual_db = tone.excess_db if tone.status == "measured" else None, None
        is_bound = "only a lower bound" in (prediction.caveats or "")
        if measured_db is not None and prediction.excess_db is not None and not is_bound:
            residual_db = measured_db - prediction.excess_db
        yield prediction.model_copy(
            update={"measurement_status": tone.status, "measured_db": measured_db, "residual_db": residual_db}
        )


def _shared_columns(new: Store, record_type: type[Record], *more: str) -> str:
    """The columns that both stores have. A live store of an earlier release may lack some, or the whole table."""
    present = {row["name"] for row in new.connection.execute(f"PRAGMA live.table_info({record_type.kind})")}
    return ", ".join(f'"{name}"' for name in (*more, "station", *record_type.model_fields) if name in present)
