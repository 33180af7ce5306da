"""How a simulated sound card keeps time."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CardTiming:
    """The latencies hold for capture and playback alike. Blocks arrive up to `jitter_s` late, most of them far less."""

    drift_ppm: float = 0.0
    reported_latency_s: float = 0.0
    unreported_latency_s: float = 0.0
    jitter_s: float = 0.0

    @property
    def speed(self) -> float:
        """The card's true sample rate divided by its nominal rate."""
        return 1 + 1e-6 * self.drift_ppm


EXACT = CardTiming()
