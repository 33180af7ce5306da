import math
from itertools import combinations

import pytest

from daemon.config.loading import load_config
from daemon.station.probes import describe
from dsp.harmonics import Harmonic, find_clashes
from tests.support.scenarios import output_of
from tests.support.stations import small_station

NOMINAL_HZ = [40, 80, 160, 200, 250, 315, 400, 500, 630, 800, 1000, 1250, 1600]


def band(frequency_hz):
    return round(10 * math.log10(frequency_hz))


def notes(tones_hz, **changes):
    tones = [{"frequency_hz": each, "sound_power_db": 95} for each in tones_hz]
    config = small_station(source={"tones": tones, "drive_dbfs": -50}, **changes)
    return [(each.status, each.detail) for each in describe(config) if each.part == "tones"]


def test_the_nominal_centres_lie_on_harmonics_and_the_free_frequencies_do_not():
    clashes = {each.frequency_hz: each for each in find_clashes(NOMINAL_HZ, 30)}
    assert set(NOMINAL_HZ) - set(clashes) == {40, 315}
    assert clashes[630].harmonics == [Harmonic(2, 315, of_mains=False)]
    assert clashes[200].harmonics == [Harmonic(5, 40, of_mains=False), Harmonic(4, 50, of_mains=True)]
    moved_hz = [clashes[each].free_hz if each in clashes else each for each in NOMINAL_HZ]
    assert list(map(band, moved_hz)) == list(map(band, NOMINAL_HZ))
    assert list(find_clashes(moved_hz, 30)) == []
    for tone_hz, clash in clashes.items():
        one_moved_hz = [clash.free_hz if each == tone_hz else each for each in NOMINAL_HZ]
        assert {each.frequency_hz for each in find_clashes(one_moved_hz, 30)} <= set(clashes) - {tone_hz}


@pytest.mark.parametrize(
    ("tone_hz", "duration_s", "clashes"),
    [(61, 30, True), (62, 30, False), (62, 4, True), (1508, 30, True), (1510, 30, False), (3000, 30, False)],
)
def test_the_distance_to_the_mains_grows_with_the_frequency_and_in_short_shots(tone_hz, duration_s, clashes):
    assert bool(list(find_clashes([tone_hz], duration_s))) == clashes


def test_check_names_the_harmonics_and_a_frequency_that_can_be_played():
    advice = "205 Hz in the same band is free (change source.check_frequency_hz with it)"
    assert notes([200, 630]) == [("note", f"200 Hz lies on 4 × the 50 Hz mains; {advice}")]
    # 2400 Hz is the highest tone at this sample rate.
    assert notes([195, 1200, 2400])[1][1].startswith("2400 Hz lies on 2 × the 1200 Hz tone, 40 × the 60 Hz mains; 23")
    assert notes([41, 51, 61, 215])[0][1] == "51 Hz lies on the 50 Hz mains; nothing in its band is free"


def test_the_tones_of_init_are_in_the_usual_bands_and_clear_of_distortion_and_hum(tmp_path):
    output_of("init", tmp_path / "station.toml")
    source = load_config(tmp_path / "station.toml").source
    tones_hz = source.frequencies_hz
    assert list(map(band, tones_hz)) == list(map(band, NOMINAL_HZ))
    assert source.check_frequency_hz in tones_hz
    foreign_hz = [order * each for each in tones_hz for order in range(2, 8)]
    foreign_hz += [*range(50, 2000, 50), *range(60, 2000, 60)]
    foreign_hz += [
        each for low_hz, high_hz in combinations(tones_hz, 2) for each in (high_hz - low_hz, high_hz + low_hz)
    ]
    assert min(abs(tone_hz - each) for tone_hz in tones_hz for each in foreign_hz) >= 5
    assert list(find_clashes(tones_hz, 4)) == []
    assert 20 * math.log10(source.multitone.peak / math.sqrt(13 / 2)) < 7.5
