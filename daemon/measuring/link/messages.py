"""What the two ends tell each other. Each letter is its sender's whole state, so only the newest matters."""

import json
from typing import Annotated, Any, Literal, NamedTuple, Protocol, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from daemon.records import Transmission

LARGEST_LETTER_BYTES = 64_000
UNUSABLE = "the source's record cannot be used"
MOST_WANTED, MOST_ANSWERED = 500, 20

Slots = Annotated[tuple[float, ...], Field(max_length=MOST_WANTED)]


class BadMessageError(Exception):
    """The message is no letter, for the reason given. The reason quotes nothing of it."""


class LinkMessage(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, strict=True)

    format: Literal[1] = 1
    role: Literal["source", "receiver"]
    schedule_version: str = Field(max_length=64)
    hold: bool = False  # The receiver is muted or being calibrated.
    wanted: Slots = ()  # The receiver lacks the source's record of these.
    transmissions: tuple[Transmission, ...] = Field((), max_length=MOST_ANSWERED)
    unknown: Slots = ()  # The source has no record of these, and never will.
    time_s: float | None = None  # When it was posted, if the sender trusts its clock.

    @model_validator(mode="after")
    def _physical(self) -> Self:
        for sent in self.transmissions:
            if problem := unfit_to_send(sent):
                raise ValueError(problem)
        return self


def unfit_to_send(sent: Transmission) -> str | None:
    series = sent.sound_powers_db, sent.directivities_db, sent.power_uncertainties_db
    numbers = [value for value in (*vars(sent).values(), *sum(series, ())) if isinstance(value, float)]
    texts = [value for value in vars(sent).values() if isinstance(value, str)]
    is_whole = sent.power_step_db is not None and None not in sent.sound_powers_db + sent.directivities_db
    if sent.status == "sent" and not (is_whole and len(set(map(len, series))) == 1):
        return "a shot that was sent lacks its powers"
    if any(abs(value) > 1000 for value in numbers if value is not sent.time_s) or max(map(len, texts)) > 500:
        return "a value is out of range"
    return None


def stand_in(slot_s: float, problem: str) -> Transmission:
    """Settles a slot whose record cannot be used, so that it is not asked for again."""
    return Transmission(time_s=slot_s, status="aborted", reason=f"{UNUSABLE}: {problem}")


def read_message(payload: bytes) -> LinkMessage:
    if len(payload) > LARGEST_LETTER_BYTES:
        raise BadMessageError(f"it is over {LARGEST_LETTER_BYTES} bytes")
    try:
        return LinkMessage.model_validate_json(payload, extra="ignore")  # The other end may have a later release.
    except ValidationError as error:
        problem = error.errors()[0]
        raise BadMessageError(problem["msg"] if problem["type"] == "value_error" else problem["type"]) from None


def read_what_is_usable(payload: bytes) -> LinkMessage:
    """Like `read_message`, but a bad transmission is replaced by a stand-in, and costs no other."""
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
    fresh: bool  # rather than kept by the broker from some time before
    time_s: float | None = None  # by our own clock


class Transport(Protocol):
    """No method waits."""

    def post(self, payload: bytes) -> None:
        """It replaces whatever has not gone yet."""
        ...

    def take(self) -> list[Arrived]: ...
