"""Many simulated lives, each judged by the five rules; and the same with one safeguard taken out at a time.

python -m benchmarks.lives                    100 lives
python -m benchmarks.lives --replay 17 DIR    one life, with its story; its data stays in DIR
python -m benchmarks.lives --without all      how soon the lives miss each safeguard
"""

import argparse
import logging
import os
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tests.support.lives.life import Outcome, live
from tests.support.lives.safeguards import SAFEGUARDS


def one_life(seed: int, without: str | None = None) -> Outcome:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder, SAFEGUARDS[without].taken_out() if without else nullcontext():
        return live(seed, Path(folder))


def many_lives(seeds: range, workers: int) -> bool:
    outcomes, started_s = [], time.monotonic()
    with ProcessPoolExecutor(workers) as pool:
        for outcome in pool.map(one_life, seeds):
            outcomes.append(outcome)
            for rule, what in outcome.broken.items():
                print(f"seed {outcome.seed} breaks rule {rule}: {what}", flush=True)
    broken, counts = sum(bool(each.broken) for each in outcomes), sum((each.counts for each in outcomes), Counter())
    print(
        f"{len(outcomes)} lives, {sum(each.is_linked for each in outcomes)} of them linked pairs, "
        f"{sum(each.days for each in outcomes):.0f} days, in {(time.monotonic() - started_s) / 60:.0f} min"
    )
    print(*(f"{count} {name}" for name, count in counts.items()), f"{broken} lives with a broken rule", sep="\n")
    return not broken and counts["tones within their uncertainty"] >= 0.94 * counts["tones"]


def first_to_miss(name: str, seeds: range) -> str | None:
    """Only a life that keeps the rule with the safeguard in place counts."""
    safeguard = SAFEGUARDS[name]
    for tried, seed in enumerate((each for each in seeds if each % 3 == 2 or not safeguard.needs_link), 1):
        if (what := one_life(seed, name).broken.get(safeguard.rule)) and not one_life(seed).broken:
            return f"life {tried} (seed {seed}) breaks rule {safeguard.rule}: {what}"
    return None


def without_safeguards(names: list[str], seeds: range, workers: int) -> bool:
    all_caught = True
    with ProcessPoolExecutor(workers) as pool:
        for name, found in zip(names, pool.map(first_to_miss, names, [seeds] * len(names)), strict=True):
            print(f"without {name}: {found or 'NOT CAUGHT'}", flush=True)
            all_caught &= found is not None
    return all_caught


def replay(seed: int, folder: Path) -> bool:
    outcome = live(seed, folder)
    print(*outcome.story, f"digest {outcome.digest}", sep="\n")
    return not outcome.broken


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--lives", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--replay", nargs=2, metavar=("SEED", "DIR"))
    parser.add_argument("--without", nargs="+", choices=["all", *SAFEGUARDS])
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.lives)
    if options.replay:
        return replay(int(options.replay[0]), Path(options.replay[1]))
    if options.without:
        return without_safeguards(
            [*SAFEGUARDS] if "all" in options.without else options.without, seeds, options.workers
        )
    return many_lives(seeds, options.workers)


if __name__ == "__main__":
    sys.exit(not main())
