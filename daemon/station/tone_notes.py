"""Notes on the tones that a loudspeaker's distortion or mains hum can spoil."""

from collections.abc import Iterator

from daemon.config.schema import HIGHEST_TONE_PER_RATE, Config
from daemon.config.source import HIGHEST_TONE_HZ, LOWEST_TONE_HZ, require_apart
from dsp.harmonics import Harmonic, find_clashes


def tone_notes(config: Config) -> Iterator[str]:
    if (source := config.source) is None:
        return
    highest_hz = min(HIGHEST_TONE_HZ, HIGHEST_TONE_PER_RATE * config.audio.sample_rate_hz)

    def is_allowed(tones_hz: list[float]) -> bool:
        try:
            require_apart(tones_hz)
        except ValueError:
            return False
        return tones_hz[0] >= LOWEST_TONE_HZ and tones_hz[-1] <= highest_hz

    for clash in find_clashes(source.frequencies_hz, config.shot.tones_s, is_allowed):
        advice = f"{clash.free_hz:g} Hz in the same band is free" if clash.free_hz else "nothing in its band is free"
        if clash.free_hz and config.monitor and clash.frequency_hz == source.check_frequency_hz:
            advice += " (change source.check_frequency_hz with it)"
        yield f"{clash.frequency_hz:g} Hz lies on {', '.join(map(_named, clash.harmonics))}; {advice}"


def _named(harmonic: Harmonic) -> str:
    name = f"{harmonic.fundamental_hz:g} Hz {'mains' if harmonic.of_mains else 'tone'}"
    return f"{harmonic.order} × the {name}" if harmonic.order > 1 else f"the {name}"
