"""Finding sound cards by name.

PortAudio's indices change whenever a card is plugged in or removed. So can the card number N in an ALSA name such as
`UMC1820: USB Audio (hw:N,0)`. The device number after the comma stays.
"""

import re
from collections.abc import Callable, Sequence
from ctypes.util import find_library
from dataclasses import dataclass
from functools import cache
from typing import Any

from acquisition.audio.alsa_cards import card_ports, identical_cards
from acquisition.errors import AcquisitionError

ALSA, JACK = "ALSA", "JACK Audio Connection Kit"  # PortAudio's names of its hosts
_FEWEST_INVENTED_OUTPUTS = 32  # PulseAudio's plug-in offers 32, and ALSA's `plug` 128.
_CARD_NUMBER = re.compile(r"(?<=hw:)\d+(?=,\d+\)$)")


@dataclass(frozen=True)
class AudioDevice:
    index: int
    name: str
    host: str
    inputs: int
    outputs: int
    default_sample_rate_hz: float
    port: str | None = None  # where the card is plugged in
    has_twin: bool = False  # Linux knows another card of this name, which PortAudio may not list

    @property
    def converts_channels(self) -> bool:
        """Whether the device is an ALSA plug-in that accepts any number of channels and maps them to the real card."""
        return self.host == ALSA and "(hw:" not in self.name and self.outputs >= _FEWEST_INVENTED_OUTPUTS


@dataclass(frozen=True)
class CardSettings:
    name: str
    sample_rate_hz: int
    inputs: int
    outputs: int


def require_portaudio() -> None:
    """Raise AcquisitionError if the PortAudio library is not installed.

    This does not start PortAudio, which can hang or abort the process when a card has been removed.
    """
    if find_library("portaudio") is None:
        raise AcquisitionError("PortAudio is not installed; on Debian: apt install libportaudio2")


@cache  # Looking for the library starts a process.
def load_sounddevice() -> Any:
    """Import sounddevice on first use, so that everything except real audio works without PortAudio."""
    require_portaudio()
    import sounddevice

    return sounddevice


def list_devices() -> list[AudioDevice]:
    sounddevice, ports, twins = load_sounddevice(), card_ports(), identical_cards()
    return [
        AudioDevice(
            index=device["index"],
            name=device["name"],
            host=sounddevice.query_hostapis(device["hostapi"])["name"],
            inputs=device["max_input_channels"],
            outputs=device["max_output_channels"],
            default_sample_rate_hz=device["default_samplerate"],
            port=None if (number := _card_number(device["name"])) is None else ports.get(number),
            has_twin=number in twins,
        )
        for device in sounddevice.query_devices()
    ]


def lasting_name(device: AudioDevice, devices: Sequence[AudioDevice]) -> str:
    """The name to put in a config, so that `device` is found after a reboot.

    It has `*` for the card number. One of several identical cards is named by its port too. If that port is not known,
    only the card number is left to tell them apart, and `naming_doubt` warns of it.
    """
    if not _has_twin(device, devices):
        return _without_card_number(device.name)
    return _name_with_port(device) or device.name


def naming_doubt(name: str, device: AudioDevice, devices: Sequence[AudioDevice]) -> str | None:
    """Why `device`, which was chosen for `name`, may be another card than the one that was meant."""
    if _has_twin(device, devices) and name.casefold() != (_name_with_port(device) or "").casefold():
        advice = f'write "{lasting_name(device, devices)}"' if device.port else "give each a fixed number in ALSA"
        return f'"{device.name}" is one of several identical cards, whose numbers can swap on a reboot; {advice}'
    if _card_number(name) not in (None, _card_number(device.name)):
        return (
            f'"{name}" is not there, so "{device.name}" is taken to be that card with a new number; '
            f'if that is right, write "{lasting_name(device, devices)}"'
        )
    return None


def _card_number(name: str) -> int | None:
    return int(found[0]) if (found := _CARD_NUMBER.search(name)) else None


def _without_card_number(name: str) -> str:
    return _CARD_NUMBER.sub("*", name)


def _name_with_port(device: AudioDevice) -> str | None:
    return f"{_without_card_number(device.name)} at {device.port}" if device.port else None


def _has_twin(device: AudioDevice, devices: Sequence[AudioDevice]) -> bool:
    name = _without_card_number(device.name)
    return device.has_twin or any(
        each.name != device.name and _without_card_number(each.name) == name for each in devices
    )


def _matching(name: str, devices: Sequence[AudioDevice]) -> list[AudioDevice]:
    wanted = name.casefold()
    if exact := [each for each in devices if each.name == name] or [
        each for each in devices if wanted in (each.name.casefold(), (_name_with_port(each) or each.name).casefold())
    ]:
        return exact
    # A whole ALSA name is never read as a part of a longer name, which would belong to another card.
    if not re.fullmatch(r".+: .*hw:(\d+|\*),\d+\)", wanted):
        return [each for each in devices if wanted in each.name.casefold()]
    same = [each for each in devices if _without_card_number(each.name.casefold()) == _without_card_number(wanted)]
    if any(_has_twin(each, devices) for each in same):
        names = ", ".join(f'"{lasting_name(each, devices)}"' for each in same)
        raise AcquisitionError(f'several identical sound cards match "{name}"; those that are free: {names}')
    return same


def choose_device(devices: Sequence[AudioDevice], settings: CardSettings) -> AudioDevice:
    """The device with exactly this name, the same card with another number, or the only one whose name contains it."""
    matches = _matching(settings.name, devices)
    if len(matches) != 1:
        problem = "several sound cards match" if matches else "no sound card matches"
        names = ", ".join(f'"{lasting_name(device, devices)}"' for device in matches or devices) or "none"
        raise AcquisitionError(f'{problem} "{settings.name}"; found: {names}')
    device = matches[0]
    if device.inputs < settings.inputs or device.outputs < settings.outputs:
        raise AcquisitionError(
            f'"{device.name}" has {device.inputs} inputs and {device.outputs} outputs, '
            f"but {settings.inputs} and {settings.outputs} are needed"
        )
    return device


def probe(settings: CardSettings) -> AudioDevice:
    """Find the card and ask it whether it can run with these settings, without opening a stream."""
    sounddevice = load_sounddevice()
    device = choose_device(list_devices(), settings)
    try:
        sounddevice.check_input_settings(device.index, settings.inputs, samplerate=settings.sample_rate_hz)
        if settings.outputs:
            sounddevice.check_output_settings(device.index, settings.outputs, samplerate=settings.sample_rate_hz)
    except sounddevice.PortAudioError as error:
        raise AcquisitionError(f'"{device.name}" cannot run at {settings.sample_rate_hz} Hz: {error}') from error
    return device


def channels_to_open(device: AudioDevice, settings: CardSettings) -> tuple[int, int]:
    """The numbers of inputs and outputs to open.

    On ALSA they can be more than the settings need, so that no channel is copied or mixed. PortAudio copies the last of
    an odd number of outputs to the next. Some cards repeat the first pair on outputs that are not open. A plug-in plays
    mono on all outputs, and records mono as the mean of all inputs.
    """
    if device.host != ALSA:
        return settings.inputs, settings.outputs
    sounddevice = load_sounddevice()

    def is_offered(check: Callable[..., None], channels: int) -> bool:
        try:
            check(device.index, channels, samplerate=settings.sample_rate_hz)
        except sounddevice.PortAudioError:
            return False
        return True

    inputs = 2 if settings.inputs == 1 and is_offered(sounddevice.check_input_settings, 2) else settings.inputs
    if not settings.outputs:
        return inputs, 0
    even = range(settings.outputs + settings.outputs % 2, device.outputs + 1, 2)
    for outputs in even if device.converts_channels else (device.outputs, *reversed(even)):
        if is_offered(sounddevice.check_output_settings, outputs):
            return inputs, outputs
    return inputs, settings.outputs  # The card has no pair to copy the last output to.
