"""The small station, split between two computers."""

from contextlib import contextmanager

from daemon.simulation.simulation import simulating
from tests.support.stations import small_station


def link_end(role, **changes):
    microphones = [each.model_dump(exclude_none=True) for each in small_station().microphones]
    return small_station(
        **{
            "station": {"name": role},
            "link": {"role": role, "peer": "source" if role == "receiver" else "receiver"},
            "mqtt": [{"host": "127.0.0.1"}],  # A simulation does not use it.
            "microphones": [each for each in microphones if (each["role"] == "monitor") == (role == "source")],
        }
        | changes
    )


class Pair:
    """Two simulated stations in step, within earshot of each other."""

    def __init__(self, source, receiver):
        self.source, self.receiver = source, receiver
        source.world.card.within_earshot.append(receiver.world.card)
        self.connect(True)

    def connect(self, is_up):
        ours, theirs = self.source.world.mailbox, self.receiver.world.mailbox
        ours.peer, theirs.peer = (theirs, ours) if is_up else (None, None)

    def run(self, duration_s):
        until_s = self.source.clock.now_s() + duration_s
        while self.source.clock.now_s() < until_s:
            self.source.step(until_s, all_audio=False)
            self.receiver.run(self.source.clock.now_s() - self.receiver.clock.now_s())

    def talk(self, rounds=10):
        """Steps are a minute long between the slots, and a question and its answer take several."""
        for _ in range(rounds):
            self.run(0.25)


@contextmanager
def linked(folder, start_s, source=None, receiver=None):
    with (
        simulating(source or link_end("source"), folder / "source", seed=1, start_s=start_s) as sending,
        simulating(receiver or link_end("receiver"), folder / "receiver", seed=1, start_s=start_s) as receiving,
    ):
        yield Pair(sending, receiving)
