"""The example configs, on simulated devices."""

from pathlib import Path

from daemon.config.loading import load_config
from daemon.records import Alert, Excess, Rollup
from daemon.simulation.simulation import simulating
from tests.support.links import linked
from tests.support.stations import stored

EXAMPLES = Path(__file__).parents[1] / "examples"
NOON_S = 1_780_308_000


def example(name):
    config = load_config(EXAMPLES / f"{name}.toml")
    return config.model_copy(update={"prediction": config.prediction.model_copy(update={"models": ["iso9613"]})})


def test_the_noise_monitor_gives_roll_ups(tmp_path):
    with simulating(example("noise-monitor"), tmp_path, seed=1, start_s=NOON_S - 1) as simulation:
        simulation.run(65, all_audio=True)
        (minute,) = stored(simulation.store, Rollup, time_s=NOON_S)
        assert minute.coverage_pct == 100


def test_one_computer_measures_every_tone(tmp_path):
    with simulating(example("one-computer"), tmp_path, seed=1, start_s=NOON_S - 10) as simulation:
        simulation.run(100)
        assert [tone.status for tone in stored(simulation.store, Excess)] == ["measured"] * 8
        assert stored(simulation.store, Alert) == []


def test_the_source_and_the_receiver_fit_together(tmp_path):
    with linked(tmp_path, NOON_S - 10, example("source"), example("receiver")) as pair:
        pair.run(100)
        pair.talk()
        statuses = [tone.status for tone in stored(pair.receiver.store, Excess)]
        assert (len(statuses), set(statuses) - {"below_noise"}) == (8, {"measured"})
        assert stored(pair.receiver.store, Alert) == stored(pair.source.store, Alert) == []
