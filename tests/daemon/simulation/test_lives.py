"""A few short lives. `benchmarks/lives.py` runs hundreds of long ones."""

import os
import subprocess
import sys

import pytest

from tests.support.lives.life import live
from tests.support.lives.safeguards import SAFEGUARDS


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_life_breaks_no_rule(tmp_path, seed):
    outcome = live(seed, tmp_path)
    assert outcome.broken == {}, "\n".join(outcome.story)
    assert min(outcome.counts[name] for name in ("events", "shots", "tones", "faults watched")) > 10


def test_a_seed_replays_exactly_in_another_process(tmp_path):
    code = (
        f"from pathlib import Path; from {live.__module__} import live; print(live(3, Path(r'{tmp_path}/b'), 3).digest)"
    )
    other = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | {"PYTHONHASHSEED": "1"}
    )
    assert other.stdout.strip() == live(3, tmp_path / "a", days=3).digest


@pytest.mark.parametrize(("name", "seed"), [("quiet-ceiling", 3), ("retention", 0)])
def test_a_life_misses_a_safeguard_that_is_taken_out(tmp_path, name, seed):
    with SAFEGUARDS[name].taken_out():
        assert SAFEGUARDS[name].rule in live(seed, tmp_path).broken
