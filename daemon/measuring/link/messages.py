"""The messages of a link. Each message holds its sender's whole state, so only the newest matters."""

import json
from typing import Annotated, Any, Literal, NamedTuple, Protocol, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from daemon.records import Transmission

LARGEST_LETTER_BYTES = 64_000
UNUSABLE = "the source's record cannot be used"
MOST_WANTED, MOST_ANSWERED = 500, 20

Slots = Annotated[tuple[float, ...], Field(max_length=MOST_WANTED)]


class BadMessageError(Exception):
    """The payload is not a valid link message. The reason never quotes the payload."""


class LinkMessage(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, strict=True)

    format: Literal[1] = 1
    role: Literal["source", "receiver"]
    schedule_version: str = Field(max_length=64)
    hold: bool = False  # The receiver is muted or being calibrated.
    wanted: Slots = ()  # The slots for which the receiver still needs the source's record.
    transmissions: tuple[Transmission, ...] = Field((), max_length=MOST_ANSWERED)
    unknown: Slots = ()  # The slots for which the source has no record, and never will have one.
    time_s: float | None = None  # When the message was sent. None if the sender does not trust its clock.

    @model_validator(mode="after")
    def _require_valid_transmissions(self) -> Self:
        for sent in self.transmissions:
            if problem := unfit_to_send(sent):
                raise ValueError(problem)
        return self


def unfit_to_send(sent: Transmission) -> str | None:
    systematic_db = sent.systematic_uncertainties_db or sent.power_uncertainties_db  # The first release has none.
    series = sent.sound_powers_db, sent.directivities_db, sent.power_uncertainties_db, systematic_db
    numbers = [value for value in (*vars(sent).values(), *sum(series, ())) if isinstance(value, float)]
    texts = [value for value in vars(sent).values() if isinstance(value, str)]
    is_whole = sent.power_step_db is not None and None not in sent.sound_powers_db + sent.directivities_db
    if sent.status == "sent" and not (is_whole and len(set(map(len, series))) == 1):
        return "a shot that was sent lacks its powers"
    if any(abs(value) > 1000 for value in numbers if value is not sent.time_s) or max(map(len, texts)) > 500:
        return "a value is out of range"
    return None


def stand_in(slot_s: float, problem: str) -> Transmission:
    """A placeholder for a record that cannot be used, so that the receiver does not request the slot again."""
    return Transmission(time_s=slot_s, status="aborted", reason=f"{UNUSABLE}: {problem}")


def read_message(payload: bytes) -> LinkMessage:
    if len(payload) > LARGEST_LETTER_BYTES:
        raise BadMessageError(f"it is over {LARGEST_LETTER_BYTES} bytes")
    try:
        return LinkMessage.model_validate_json(payload, extra="ignore")  # The peer may run a later release.
    except ValidationError as error:
        problem = error.errors()[0]
        raise BadMessageError(problem["msg"] if problem["type"] == "value_error" else problem["type"]) from None


def read_what_is_usable(payload: bytes) -> LinkMessage:
    """Like `read_message`, but a bad transmission is replaced by a placeholder, so that the others are kept."""
    try:
        return read_message(payload)
    except BadMessageError as error:
        try:
            fields = json.loads(payload[:LARGEST_LETTER_BYTES])
            items = fields.pop("transmissions")[:MOST_ANSWERED]
            transmissions = tuple(_usable(fields, item) for item in items)
            return read_message(json.dumps(fields).encode()).model_copy(update={"transmissions": transmissions})
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise error from None


def _usable(fields: dict[str, Any], item: Any) -> Transmission:
    try:
        return read_message(json.dumps(fields | {"transmissions": [item]}).encode()).transmissions[0]
    except BadMessageError as error:
        return stand_in(item["time_s"], str(error))


class Arrived(NamedTuple):
    payload: bytes
    fresh: bool  # False for an older message that the broker had retained
    time_s: float | None = None  # the time of arrival, by this computer's clock


class Transport(Protocol):
    """Carries the messages of a link. No method blocks."""

    def post(self, payload: bytes) -> None:
        """Queue a message. It replaces any message that has not been sent yet."""
        ...

    def take(self) -> list[Arrived]: ...
