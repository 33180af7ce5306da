"""Finding sound cards by name. PortAudio's indices change whenever a card is plugged in or removed."""

from collections.abc import Callable, Sequence
from ctypes.util import find_library
from dataclasses import dataclass
from functools import cache
from typing import Any

from acquisition.errors import AcquisitionError

ALSA, JACK = "ALSA", "JACK Audio Connection Kit"  # PortAudio's names of its hosts
_FEWEST_INVENTED_OUTPUTS = 32  # PulseAudio's plug-in offers 32, and ALSA's `plug` 128.


@dataclass(frozen=True)
class AudioDevice:
    index: int
    name: str
    host: str
    inputs: int
    outputs: int
    default_sample_rate_hz: float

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
    sounddevice = load_sounddevice()
    return [
        AudioDevice(
            index=device["index"],
            name=device["name"],
            host=sounddevice.query_hostapis(device["hostapi"])["name"],
            inputs=device["max_input_channels"],
            outputs=device["max_output_channels"],
            default_sample_rate_hz=device["default_samplerate"],
        )
        for device in sounddevice.query_devices()
    ]


def choose_device(devices: Sequence[AudioDevice], settings: CardSettings) -> AudioDevice:
    """The device with exactly this name, or else the only one whose name contains it."""
    matches = [device for device in devices if device.name == settings.name] or [
        device for device in devices if settings.name.casefold() in device.name.casefold()
    ]
    if len(matches) != 1:
        problem = "several sound cards match" if matches else "no sound card matches"
        names = ", ".join(f'"{device.name}"' for device in matches or devices) or "none"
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
