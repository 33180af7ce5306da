"""Arguments: `month`, `live` or `backlog`, and its length in days, minutes or days. By default all three in turn."""

import sys
import tempfile
from pathlib import Path

from benchmarks.soak import backlog, live, month

PARTS = {"month": month.run, "live": live.run, "backlog": backlog.run}

if __name__ == "__main__":
    problems = []
    for name in sys.argv[1:2] or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            problems += PARTS[name](Path(folder), *map(float, sys.argv[2:]))
    sys.exit("\n".join(problems) or None)
