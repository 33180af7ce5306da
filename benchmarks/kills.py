"""A hundred hard kills of a daemon on JACK, while InfluxDB and Mosquitto come and go. Arguments: kills and seed."""

import contextlib
import io
import statistics
import sys
import tempfile
from pathlib import Path

from tests.support.kills import kill_repeatedly
from tests.support.servers import Jack


def main(kills=100, seed=1):
    with tempfile.TemporaryDirectory() as folder, Jack(Path(folder)) as jack, contextlib.redirect_stdout(io.StringIO()):
        outcome = kill_repeatedly(Path(folder), jack, kills, seed)
    lost_s = outcome.lost_levels_s
    print(f"{kills} kills and {outcome.outages} outages of a server; {outcome.records} records")
    print(f"The MQTT subscriber got every record, with {outcome.repeated_messages} repeats.")
    print(f"Levels lost by a kill: median {statistics.median(lost_s):.2f} s, most {max(lost_s):.2f} s")
    print("\n".join(outcome.problems) or "Every record is in the store once and in InfluxDB once.")
    sys.exit(bool(outcome.problems) or max(lost_s) > 2)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
