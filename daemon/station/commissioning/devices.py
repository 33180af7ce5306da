"""The steps that find the sound card and the serial devices."""

from acquisition.audio.devices import AudioDevice, choose_device, lasting_name
from acquisition.errors import AcquisitionError
from daemon.config.suggestions import one_of
from daemon.config.weather import InstrumentConfig
from daemon.errors import StationError
from daemon.station.commissioning.config_file import Edits
from daemon.station.commissioning.visit import Visit
from daemon.station.hardware import card_settings
from daemon.station.probes import describe_reading, read_instrument

_SKIP = "skip"


def card_of(visit: Visit) -> AudioDevice:
    return choose_device(visit.bench.cards(visit.config), card_settings(visit.config))


def find_card(visit: Visit) -> None:
    cards = visit.bench.cards(visit.config)
    try:
        card = card_of(visit)
    except AcquisitionError as error:
        visit.dialogue.say(f"The config's sound card cannot be used: {error}.")
        card = _choose_card(visit, cards)
    visit.change({("audio", "device"): lasting_name(card, cards)})
    with visit.recorder({}) as recorder:
        next(recorder.listen())
    visit.tell(f'The sound card "{card.name}" works. It has {card.inputs} inputs and {card.outputs} outputs.')


def _choose_card(visit: Visit, cards: list[AudioDevice]) -> AudioDevice:
    needed = card_settings(visit.config)
    fitting = [each for each in cards if each.inputs >= needed.inputs and each.outputs >= needed.outputs]
    if not fitting:
        raise StationError(
            f"no sound card has {needed.inputs} inputs and {needed.outputs} outputs; plug it in, or remove from the "
            "config what the station does not have"
        )
    by_answer = {str(number): each for number, each in enumerate(fitting, 1)}
    rows = [(number, each.name, each.inputs, each.outputs) for number, each in by_answer.items()]
    visit.dialogue.table(["number", "sound card", "inputs", "outputs"], rows)
    by_answer |= {name: each for each in fitting for name in (each.name, lasting_name(each, cards))}
    default = "1" if len(fitting) == 1 else None
    return visit.ask("card", "Which one is it?", lambda text: by_answer[one_of(text, by_answer)], default)


def find_instruments(visit: Visit) -> None:
    for index in range(len(visit.config.weather.instruments)):
        _find_instrument(visit, index)
    visit.dialogue.say("Check that each instrument's azimuth_deg in the config is where its north mark points.")


def _find_instrument(visit: Visit, index: int) -> None:
    instrument = visit.config.weather.instruments[index]
    while True:
        visit.dialogue.say(f"Listening to {instrument.name} on {instrument.port or instrument.file} ...")
        try:
            reading = read_instrument(
                instrument, visit.bench.open_port(visit.config, instrument), visit.bench.clock, []
            )
            break
        except AcquisitionError as error:
            visit.dialogue.say(f"{instrument.name} does not answer: {error}.")
        if (other := _choose_port(visit, instrument)) is None:
            visit.tell(f"{instrument.name} was skipped. It gives no data.")
            return
        instrument = other
    if instrument.port:
        edits: Edits = {("weather", "instruments", index, "port"): instrument.port}
        own_port, others = visit.config.weather.instruments[index].port, visit.config.weather.instruments
        edits |= {
            ("weather", "instruments", other, "port"): str(own_port)
            for other, each in enumerate(others)
            if other != index and each.port == instrument.port
        }
        visit.change(edits)
    visit.tell(f"{instrument.name} ({instrument.model}) reads {describe_reading(reading)}.")


def _choose_port(visit: Visit, instrument: InstrumentConfig) -> InstrumentConfig | None:
    """No port is tried without being named: opening the relay's port, or a modem's, could do harm."""
    if instrument.file:
        return instrument if visit.confirm(f"port.{instrument.name}", "Try again?", "no") else None
    ports = {str(number): port for number, port in enumerate(visit.bench.ports(), 1)}
    if ports:
        visit.dialogue.table(["number", "port", "description"], [[number, *port] for number, port in ports.items()])
    question = f"Which port has {instrument.name}? Give its number or its path, or {_SKIP}."
    answer = visit.ask(f"port.{instrument.name}", question, str)
    return None if answer == _SKIP else instrument.model_copy(update={"port": ports.get(answer, [answer])[0]})


def air_temperature_c(visit: Visit) -> float | None:
    """From the first instrument that gives it."""
    for instrument in visit.config.weather.instruments:
        if "temperature" in instrument.may_give and not instrument.file:  # A file's last row may be old.
            try:
                port = visit.bench.open_port(visit.config, instrument)
                reading = read_instrument(instrument, port, visit.bench.clock, ["temperature"])
            except AcquisitionError:
                continue
            if (temperature_c := reading.get("temperature_c", reading.get("sonic_temperature_c"))) is not None:
                return temperature_c
    return None
