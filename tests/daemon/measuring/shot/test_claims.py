"""What the config says of the loudspeaker and the microphones is held against the evidence."""

import shutil
import tomllib

import pytest

from acquisition.simulated.faults import Fault, FaultKind
from daemon.measuring.calibration.sensitivities import Sensitivities
from daemon.records import Baseline, Excess, Transmission
from daemon.runtime.alerts import raised_alerts
from daemon.simulation.hardware import Deviations, install_hardware
from daemon.simulation.simulation import simulating
from daemon.storage.store.store import Store
from tests.support.scenarios import output_of
from tests.support.stations import SMALL_STATION, small_station
from tests.support.visits import commissioned_config, stated_db, tones_and_errors_db, visit

NOON_S = 1_780_308_000
QUICK = {"shot": {"interval_s": 60, "background_s": 2, "tones_s": 4}, "prediction": {"models": []}}
TABLES = tomllib.loads(SMALL_STATION)
DRIFT = Fault(FaultKind.SOURCE_DRIFT)  # −2 dB


def typed(monitor_db=0, far_db=0, power_db=0, monitor=None, **source):
    """The small station's config, with figures that are so much higher than the hardware's."""
    near, far, at_source = TABLES["microphones"]
    microphones = [near, far | {"full_scale_db": 126 + far_db}]
    microphones += [] if monitor is False else [at_source | {"full_scale_db": 140 + monitor_db} | (monitor or {})]
    tones = [each | {"sound_power_db": each["sound_power_db"] + power_db} for each in TABLES["source"]["tones"]]
    return small_station(microphones=microphones, source={"tones": tones} | source, **QUICK)


class Site:
    def __init__(self, folder, **deviations):
        self.folder = folder
        folder.mkdir(exist_ok=True)
        if not (folder / "hardware.json").exists():
            install_hardware(small_station(), folder, Deviations(**deviations))

    def shoot(self, config, *faults, louder_db=None):
        """Start the station for one slot. Returns the mean error at `far`, or the status if there is no result."""
        is_new = not (self.folder / "lock").exists()
        deviations = install_hardware(config, self.folder).deviations
        if louder_db is not None:
            deviations = deviations.model_copy(update={"sound_power_db": louder_db})
        with simulating(
            config, self.folder, seed=1, start_s=NOON_S - 30 if is_new else None, deviations=deviations
        ) as run:
            run.faults.scheduled += faults
            last_id = run.store.last_id(Transmission)
            while run.store.last_id(Transmission) == last_id:
                run.run(20)
            self.sent, self.alerts = run.store.last(Transmission), {each.alert for each in raised_alerts(run.store)}
            self.messages = " ".join(each.message for each in raised_alerts(run.store))
            statuses = {each.status for each in run.store.at(Excess, self.sent.time_s) if each.channel == "far"}
        if statuses != {"measured"}:
            return " ".join(sorted(statuses)) or self.sent.status
        self.tones = [
            pair
            for pair in tones_and_errors_db(self.folder)
            if pair[0].time_s == self.sent.time_s and pair[0].channel == "far"
        ]
        return pytest.approx(sum(error_db for _, error_db in self.tones) / len(self.tones), abs=0.25)

    def rebaseline(self):
        return output_of("rebaseline", "--data", self.folder)


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


@pytest.mark.parametrize("louder_db", [-20, -8, 5])
def test_an_amplifier_that_is_not_as_typed_never_becomes_the_baseline(tmp_path, louder_db):
    site = Site(tmp_path, sound_power_db=louder_db)
    assert site.shoot(typed()) == "source_fault"
    assert site.alerts & {"source", "source_tone"}
    site.rebaseline()
    assert (site.shoot(typed()), site.sent.power_step_db) == ("source_fault", 0)
    assert (site.shoot(typed(), louder_db=0), site.alerts) == (0, set())


@pytest.mark.parametrize(("louder_db", "then"), [(-20, "source_fault"), (-8, "source_fault"), (20, "aborted")])
def test_no_edit_of_the_monitor_hides_an_amplifier_that_was_wrong_from_the_start(tmp_path, louder_db, then):
    site = Site(tmp_path, sound_power_db=louder_db)
    assert site.shoot(typed()) == then
    assert site.shoot(typed(monitor_db=-louder_db)) == then
    assert "calibrate the monitor" in site.messages
    assert (site.shoot(typed(monitor=False)), site.alerts) == ("source_fault", {"source_power"})
    assert site.shoot(typed(monitor=False, power_db=louder_db / 10)) == "source_fault"
    site.shoot(typed(monitor=False, power_db=louder_db))
    assert (site.sent.sound_powers_db[0] - site.sent.power_step_db, site.alerts) == (98 + louder_db, set())


@pytest.mark.parametrize("louder_db", [-60, 10, 58])
def test_a_source_that_went_dead_or_too_loud_is_remembered_without_the_monitor(site, louder_db):
    assert site.shoot(typed()) == 0
    assert site.shoot(typed(), louder_db=louder_db) in ("source_fault", "aborted")
    site.shoot(typed(monitor=False))
    assert (site.sent.power_uncertainties_db, site.alerts) == ((None,) * 3, {"source_power"})
    assert (site.shoot(typed(), louder_db=0), site.shoot(typed(monitor=False))) == (0, 0)


def test_a_repair_is_seen_by_a_monitor_that_was_moved_meanwhile(site):
    assert (site.shoot(typed()), site.shoot(typed(), louder_db=-20)) == (0, "source_fault")
    moved = typed(monitor={"distance_m": 5.1})
    assert (site.shoot(moved), site.shoot(moved, louder_db=0)) == ("source_fault", 0)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (typed(), typed(monitor={"distance_m": 5.1})),
        (typed(monitor=False), typed()),
        (typed(), typed(check_frequency_hz=250)),
    ],
    ids=["moved", "added", "another test tone"],
)
def test_a_dead_source_is_not_taken_for_an_unknown_gain_of_the_ground(site, before, after):
    assert site.shoot(before) == 0
    assert (site.shoot(after, Fault(FaultKind.SOURCE_DEAD)), site.alerts) == ("source_fault", {"source"})
    assert (site.shoot(after), site.alerts) == (0, set())


def test_small_edits_of_the_monitor_add_up(tmp_path):
    site = Site(tmp_path, sound_power_db=-20)
    for monitor_db in (0, 0.4, 0.8):
        site.shoot(typed(monitor_db=monitor_db))
    assert "changed by +0.8 dB" in site.messages


def test_a_mistyped_monitor_can_be_corrected(site):
    first, second = {"serial_number": "1"}, {"serial_number": "2"}
    assert site.shoot(typed(monitor_db=-20, monitor=first)) == "source_fault"
    assert site.shoot(typed(monitor=first)) == "source_fault"  # It cannot be told from a weak amplifier.
    assert site.shoot(typed(monitor=second)) == 0
    assert site.shoot(typed(monitor_db=-30, monitor=second)) == "source_fault"
    assert (site.shoot(typed(monitor=second)), site.alerts) == (0, set())


def test_a_calibration_proves_an_edit_of_the_monitor(site):
    assert site.shoot(typed(monitor_db=-20)) == "source_fault"
    with Store(site.folder / "farfield.sqlite3", "small") as store:
        Sensitivities(typed(), store).note_calibration(typed().monitor, 140)
        store.commit()
    assert (site.shoot(typed()), site.alerts) == (0, set())


def test_what_the_ground_could_explain_is_within_the_systematic_uncertainty(tmp_path):
    site = Site(tmp_path, sound_power_db=-4)
    assert site.shoot(typed()) == 4
    assert all(4 < tone.systematic_uncertainty_db < 7 for tone, _ in site.tones)


def test_a_drift_stays_corrected_through_rebaseline_and_every_edit(site):
    assert (site.shoot(typed()), site.shoot(typed(), DRIFT)) == (0, 0)
    assert "commission --redo loudspeaker" in site.rebaseline()
    for config in (
        typed(),
        typed(drive_dbfs=-36, powers_at_dbfs=-30),
        typed(drive_dbfs=-33, power_db=-3),
        typed(monitor={"distance_m": 5.3}),
        typed(monitor=False),
        typed(power_db=-2),
    ):
        assert site.shoot(config, DRIFT) == 0


def test_a_lower_drive_is_a_fault_until_the_sound_powers_follow(site):
    site.shoot(typed())
    assert site.shoot(typed(drive_dbfs=-40)) == "source_fault"
    site.rebaseline()
    for config in (
        typed(drive_dbfs=-40),
        typed(drive_dbfs=-40, monitor_db=10),
        typed(drive_dbfs=-40, power_db=-0.1),
        typed(drive_dbfs=-40, monitor=False),
    ):
        assert site.shoot(config) == "source_fault"
    assert site.shoot(typed(drive_dbfs=-40, power_db=-10)) == 0


def test_without_a_monitor_a_new_drive_needs_new_sound_powers(site):
    assert site.shoot(typed(monitor=False)) == 0
    assert (site.shoot(typed(monitor=False, drive_dbfs=-31)), site.alerts) == ("source_fault", {"source_power"})
    assert (site.shoot(typed(monitor=False, drive_dbfs=-31, powers_at_dbfs=-30)), site.alerts) == (0, set())


def test_a_corrected_sensitivity_of_the_monitor_leaves_the_results_right(site):
    assert site.shoot(typed(monitor_db=-1.4)) == 0
    assert site.shoot(typed(), DRIFT) == 0  # It is told from a drift in the same hour.
    assert site.shoot(typed()) == 0


@pytest.mark.parametrize("name", ["far", "monitor"])
def test_a_microphone_that_has_become_weak_is_not_accepted_by_rebaseline(site, name):
    weak, fault = Fault(FaultKind.MICROPHONE_WEAK, name), "microphone_fault" if name == "far" else "source_fault"
    site.shoot(typed())
    site.rebaseline()
    assert (site.shoot(typed(), weak), site.alerts) == (fault, {"calibration"})
    assert (site.shoot(typed(**{f"{name}_db": 3}), weak), site.alerts) == (0, set())
    site.rebaseline()
    assert site.shoot(typed(**{f"{name}_db": 3})) == fault  # It has dried.


@pytest.mark.parametrize(("louder_db", "then"), [(0, 0), (-20, "source_fault")])
def test_a_baseline_of_the_first_release_is_kept_unless_it_is_impossible(tmp_path, louder_db, then):
    """The simulated ground adds 5 dB / (1 + f / 200 Hz)."""
    site = Site(tmp_path, sound_power_db=louder_db)
    checks = [("source", 200, 99), ("source_tone", 80, 100), ("source_tone", 200, 99), ("source_tone", 630, 108)]
    with Store(tmp_path / "farfield.sqlite3", "small") as store:
        for check, each_hz, power_db in checks:
            fields = {"response_db": louder_db + 5 / (1 + each_hz / 200), "setup": f"{power_db}.00 dB at 5.00 m"}
            store.add(Baseline(time_s=NOON_S - 900, check=check, channel="monitor", frequency_hz=each_hz, **fields))
        store.commit()
    assert site.shoot(typed(), DRIFT) == then


@pytest.fixture(scope="module")
def after_visit(tmp_path_factory):
    """A shot with the amplifier 12 dB too low, and then the visit."""
    folder = tmp_path_factory.mktemp("visit")
    (folder / "station.toml").write_text(SMALL_STATION)
    assert Site(folder / "data", sound_power_db=-12, ground_kpa_s_m2=400).shoot(typed()) == "source_fault"
    visit(folder, ceiling_db=6)
    return folder


def test_a_measured_loudspeaker_is_followed_without_any_baseline(after_visit, tmp_path):
    site, config = Site(shutil.copytree(after_visit / "data", tmp_path / "data")), commissioned_config(after_visit)
    config = config.model_copy(update={"shot": typed().shot, "prediction": typed().prediction})
    error_db = site.shoot(config)
    assert all(abs(each_db) < stated_db(tone) < 1.6 for tone, each_db in site.tones)
    site.rebaseline()
    assert site.shoot(config, DRIFT) == error_db.expected
    assert all(tone.systematic_uncertainty_db > 2 for tone, _ in site.tones)  # It might have been the ground.
    assert site.shoot(config, louder_db=-16) == "source_fault"
    wrong = [each.model_copy(update={"full_scale_db": each.full_scale_db + 4}) for each in config.microphones]
    assert site.shoot(config.model_copy(update={"microphones": wrong})) == "microphone_fault"


def test_reprocessing_with_the_visits_config_recovers_the_shots_before_it(after_visit, tmp_path):
    data, again = after_visit / "data", tmp_path / "again"
    output_of("reprocess", data / "simulated.toml", "--data", data, "--into", again, "--workers", 1)
    shutil.copy(data / "truth.sqlite3", again)
    first = [(each, error_db) for each, error_db in tones_and_errors_db(again) if each.time_s == NOON_S]
    assert len(first) == 6
    assert all(abs(error_db) < min(1, stated_db(each)) for each, error_db in first)
