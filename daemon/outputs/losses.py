"""A shot's results as the rows of a table."""

from collections.abc import Sequence

from daemon.records import Excess

LOSS_HEADERS = ("microphone", "Hz", "status", "loss (dB)", "± random", "± systematic")


def loss_rows(tones: Sequence[Excess]) -> list[list[str | float | None]]:
    return [
        [
            each.channel,
            f"{each.frequency_hz:g}",
            each.status,
            each.excess_db,
            each.uncertainty_db,
            each.systematic_uncertainty_db,
        ]
        for each in tones
    ]
