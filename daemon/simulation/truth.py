"""The true simulated loss. It is stored in a separate file, which only the `truth` export reads."""

from daemon.records import Record

TRUTH_FILE = "truth.sqlite3"


class Truth(Record):
    """The simulated loss of one tone of one shot at one microphone. The time is the shot's slot."""

    kind = "truth"
    key = ("channel", "frequency_hz")

    channel: str
    frequency_hz: float
    excess_db: float
