"""A month at the demo site's top microphone, by the power rule and with closed-loop control.

    python -m benchmarks.simulated_month [DAYS] [--rule-only] [--background FILES] [--laeq-db DB | --full-scale-db DB]

The background is as in `farfield simulate`.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from daemon.config.loading import load_config
from daemon.records import Alert, Delay, Excess, Transmission
from daemon.simulation.background import BackgroundChoice, find_recordings, prepare_background
from daemon.simulation.simulation import DEMO_SITE, simulating
from daemon.simulation.truth import TRUTH_FILE, Truth
from daemon.storage.store.store import Store

RUNS = {
    "by the rule": {},
    "closed loop": {"closed_loop": True},
    "closed loop for 75 % of the tones": {"closed_loop": True, "closed_loop_tones_pct": 75},
}


def simulate(days, background, power):
    site = load_config(DEMO_SITE)
    top = site.microphones[0].model_copy(update={"east_m": None, "north_m": None})
    changes = {
        "microphones": [top, site.monitor.model_copy(update={"input": 2})],
        "power": site.power.model_copy(update=power),
        "prediction": site.prediction.model_copy(update={"models": ["iso9613"]}),
        "archive": site.archive.model_copy(update={"shots": False, "raw_weather": False}),
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        simulating(site.model_copy(update=changes), Path(folder), seed=1, background=background) as run,
    ):
        run.run(86400 * days)
        with Store(Path(folder) / TRUTH_FILE) as truths:
            true_db = [entry.record.excess_db for entry in truths.all(Truth)]
        return true_db, *(
            [entry.record for entry in run.store.all(kind)] for kind in (Excess, Transmission, Alert, Delay)
        )


def share(tones, frequency_hz, is_kept):
    return np.mean([bool(is_kept(tone)) for tone in tones if frequency_hz in (None, tone.frequency_hz)])


def main(days, background, powers):
    with ProcessPoolExecutor(len(powers)) as pool:
        runs = dict(zip(powers, pool.map(partial(simulate, days, background), powers.values()), strict=True))
    by_rule, *closed = (run[1] for run in list(runs.values())[:2])
    headers = ["Hz", "Classic rule", "Measured", *["Measured, closed loop"] * len(closed)]
    print(f"| {' | '.join(headers)} |\n{'|---' * len(headers)}|")
    for frequency_hz in [*dict.fromkeys(tone.frequency_hz for tone in by_rule), None]:
        shares = [share(by_rule, frequency_hz, lambda tone: tone.passes_classic_rule)]
        shares += [share(tones, frequency_hz, lambda tone: tone.status == "measured") for tones in (by_rule, *closed)]
        print(
            f"| {f'{frequency_hz:g}' if frequency_hz else 'All'} | {' | '.join(f'{100 * s:.0f} %' for s in shares)} |"
        )
    for name, (true_db, tones, shots, alerts, delays) in runs.items():
        pairs = [(tone, true) for tone, true in zip(tones, true_db, strict=True) if tone.status == "measured"]
        errors_db = np.array([tone.excess_db - true for tone, true in pairs])
        covered = np.mean(np.abs(errors_db) <= [tone.uncertainty_db for tone, _ in pairs])
        print(
            f"{name}: {len(shots)} shots, {len(pairs) / len(tones):.1%} of tones measured, "
            f"{np.sqrt(np.mean(errors_db**2)):.2f} dB rms, {covered:.1%} covered, {len(alerts)} alerts, "
            f"{sum(each.status == 'measured' for each in delays)} delays, "
            f"sound energy {sum(10 ** (shot.power_step_db / 10) for shot in shots):.0f} shots of the lowest step"
        )


def background_of(options):
    if not options.background:
        return None
    files = find_recordings(options.background)
    choice = BackgroundChoice(files=files, full_scale_db=options.full_scale_db, laeq_db=options.laeq_db)
    background = prepare_background(load_config(DEMO_SITE), choice)
    print(*background.notes, sep="\n", end="\n\n")
    return background


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("days", nargs="?", type=float, default=30)
    parser.add_argument("--background", nargs="+", type=Path, metavar="FILES")
    parser.add_argument(
        "--rule-only", action="store_true", help="leave out closed-loop control, for a third of the time"
    )
    level = parser.add_mutually_exclusive_group()
    level.add_argument("--laeq-db", type=float)
    level.add_argument("--full-scale-db", type=float)
    options = parser.parse_args()
    main(options.days, background_of(options), {"by the rule": {}} if options.rule_only else RUNS)
