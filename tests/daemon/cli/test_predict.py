"""`farfield predict` and its scenario file."""

import json

import numpy as np
import pytest

from propagation.models import harmonoise, pe
from propagation.models.registry import MODELS
from tests.support.browser import visiting
from tests.support.commands import json_lines
from tests.support.scenarios import MEADOW, STILL_MEADOW, column, ground_losses_db, output_of, predicted, refusal

OCTAVES_HZ = [63, 125, 250, 500, 1000, 2000, 4000, 8000]
GRASS = "flow_resistivity_kpa_s_m2 = 200"


def test_every_model_gives_the_fixed_keys_for_the_tones(tmp_path):
    (tmp_path / "meadow.toml").write_text(MEADOW)
    rows = json_lines("predict", tmp_path / "meadow.toml", "--model", ",".join(MODELS), "--frequencies", "40,1000")
    assert [(row["model"], row["frequency_hz"]) for row in rows] == [(name, hz) for name in MODELS for hz in (40, 1000)]
    assert all(-20 < row["excess_db"] < 30 for row in rows)
    assert column(rows[1::2], "air_db") == pytest.approx([4.08] * 5, abs=0.01)  # ISO 9613-1, Table 1
    assert column(rows[1::2], "in_range") == [True, False, False, True, True]


@pytest.mark.parametrize(("model", "in_the_dip_db"), [("ray", 21.87), ("pe", 21.87), ("harmonoise", 15)])
def test_still_air_gives_the_exact_loss_over_grass_or_the_harmonoise_cap(tmp_path, model, in_the_dip_db):
    rows = predicted(tmp_path, STILL_MEADOW, model, "--frequencies", "80,315,1000")
    assert ground_losses_db(rows) == pytest.approx([-4.67, in_the_dip_db, 8.31], abs=0.1)


def test_without_frequencies_each_model_gives_its_own_bands(tmp_path):
    rows = predicted(tmp_path, STILL_MEADOW.replace("distance_m = 300", "distance_m = 30"), "cnossos,ray,pe")
    bands = {name: [row["frequency_hz"] for row in rows if row["model"] == name] for name in ("cnossos", "ray", "pe")}
    assert (bands["cnossos"], len(bands["ray"]), bands["pe"]) == (OCTAVES_HZ, 27, bands["ray"][:21])
    losses_db = np.array(ground_losses_db(rows[8:]))
    assert losses_db[27:] == pytest.approx(losses_db[:21], abs=0.3)


def scenario_of(standard, case, settings):
    profile = case["profile"]
    stretches = zip(profile["distance_m"], profile["ground_z_m"], profile["g_per_segment"], strict=False)
    ground = [f'{{ from_m = {x}, elevation_m = {z}, preset = "grass", ground_factor = {g} }}' for x, z, g in stretches]
    barriers = [f"{{ at_m = {each['distance_m']}, height_m = {each['top_z_m']} }}" for each in case["barriers"]]
    return f"""
        prediction = {{ {settings} }}
        weather = {{ temperature_c = {standard["temperature_c"]}, relative_humidity_pct = 70 }}
        source.sound_power_db = {[[hz, standard["lw_db"]] for hz in standard["bands_hz"]]}
        [path]
        distance_m = {profile["distance_m"][-1]}
        source_height_m = {case["source_height_m"]}
        receiver_height_m = {case["receiver_height_m"]}
        ground = [{", ".join(ground)}]
        barriers = [{", ".join(barriers)}]
    """


@pytest.mark.parametrize("name", [f"T0{number}" for number in range(1, 9)])
def test_the_cases_of_iso_17534_3_come_out_as_levels_and_totals(tmp_path, reference_data, name):
    standard = json.loads((reference_data / "standards" / "iso17534_3_iso9613_2.json").read_text())
    case = standard["cases"][name]
    rows = predicted(tmp_path, scenario_of(standard, case, f'iso9613_ground = "{case["ground_method"]}"'), "iso9613")
    assert column(rows, "level_db") == pytest.approx(case["expected"]["L"], abs=standard["tolerance_db"])
    assert rows[0]["total_laeq_db"] == pytest.approx(case["expected"]["LA_total"], abs=standard["tolerance_db"])


@pytest.mark.parametrize("name", [f"TC0{number}" for number in range(1, 8)])
def test_the_cases_of_iso_17534_4_come_out_as_levels(tmp_path, reference_data, name):
    standard = json.loads((reference_data / "standards" / "iso17534_4_cnossos.json").read_text())
    case = standard["cases"][name]
    for key, share_pct in (("LH", 0), ("LF", 100), ("L", 50)):
        rows = predicted(tmp_path, scenario_of(standard, case, f"cnossos_favourable_pct = {share_pct}"), "cnossos")
        assert column(rows, "level_db") == pytest.approx(case["expected"][key], abs=standard["tolerance_db"])


def test_there_is_no_total_of_only_some_of_the_sources_tones(tmp_path):
    text = STILL_MEADOW + "[source]\nsound_power_db = [[80, 100], [1000, 100]]\ndirectivity_db = [[0, 3]]"
    (tone,) = predicted(tmp_path, text, "ray", "--frequencies", "80")
    assert (tone["level_db"], tone["total_laeq_db"]) == (pytest.approx(103 - 60.53 + 4.67 - 0.05, abs=0.05), None)


def test_a_road_gives_the_same_with_rays_and_with_waves(tmp_path):
    road = STILL_MEADOW.replace("distance_m = 300", 'distance_m = 50\nsource_shape = "line"')
    rays, waves, classes = np.reshape(
        column(predicted(tmp_path, road, "ray,pe,harmonoise", "--frequencies", "125,500"), "excess_db"), (3, 2)
    )
    assert waves == pytest.approx(rays, abs=0.3)
    assert classes == pytest.approx(rays, abs=0.5)
    point = predicted(tmp_path, road.replace('"line"', '"point"'), "ray", "--frequencies", "125")
    assert rays[0] > point[0]["excess_db"] + 0.5


def test_winter_takes_the_winter_ground(tmp_path):
    seasons = STILL_MEADOW.replace("[path]", '[path]\nwinter_from = "11-01"\nwinter_until = "04-30"')
    seasons = seasons.replace(GRASS, f'preset = "asphalt"\nwinter = {{ {GRASS} }}')
    (summer,) = ground_losses_db(predicted(tmp_path, seasons, "ray", "--frequencies", "315"))
    (winter,) = ground_losses_db(predicted(tmp_path, seasons + "winter = true", "ray", "--frequencies", "315"))
    assert (summer, winter) == (pytest.approx(-5.5, abs=0.5), pytest.approx(21.87, abs=0.05))


def test_an_ensemble_is_seeded_and_gives_a_spread(tmp_path):
    def tone(settings):
        text = f"{STILL_MEADOW}turbulence = {{ cv2_m43_s2 = 0.3 }}\n[prediction]\n{settings}"
        return predicted(tmp_path, text, "pe", "--frequencies", "315")[0]

    first = tone("pe_realisations = 8")
    assert first == tone("pe_realisations = 8") != tone("pe_realisations = 8\nseed = 1")
    assert first["lower_db"] < first["excess_db"] < first["upper_db"]
    assert (first["spread_db"] > 0.5, tone("pe_realisations = 0")["spread_db"]) == (True, None)


def test_the_picture_shows_the_field_and_loads_nothing_from_outside(tmp_path):
    predicted(tmp_path, STILL_MEADOW, "pe", "--frequencies", "80,1000", "--draw", tmp_path / "field.html")
    with visiting((tmp_path / "field.html").as_uri()) as visit:
        visit.page.wait_for_selector(".hm image")
        assert visit.page.text_content(".gtitle") == "Wave field at 80 Hz"
        at_receiver_db = visit.page.evaluate(
            "() => { const { y, z } = document.querySelector('.js-plotly-plot').data[0];"
            "return z[y.findIndex(height => height >= 2)].at(-1) }"
        )
    assert (at_receiver_db, visit.errors, visit.outside_requests) == (pytest.approx(-4.67, abs=0.2), [], [])


@pytest.mark.parametrize("model", ["pe", "harmonoise", "iso9613,pe"])
@pytest.mark.parametrize(
    ("settings", "words"),
    [("", "s of CPU time, and prediction.most_cpu_s is 600"), ("most_memory_mb = 100", "MB of memory")],
)
def test_a_scenario_that_is_too_large_is_refused_before_any_work(tmp_path, monkeypatch, model, settings, words):
    monkeypatch.delattr(pe, "predict_many")
    monkeypatch.delattr(pe, "predict")
    monkeypatch.delattr(harmonoise, "predict")
    text = MEADOW.replace("distance_m = 1000", "distance_m = 30000") + f"[prediction]\n{settings}"
    message = refusal(tmp_path, text, model, "--frequencies", "16000,20000", "--bands", "third-octave")
    assert "refuses this scenario" in message
    assert words in message


def test_a_picture_that_is_too_large_is_refused(tmp_path):
    text = MEADOW.replace("distance_m = 1000", "distance_m = 30000") + "[prediction]\nmost_cpu_s = 10"
    assert "too large" in refusal(tmp_path, text, "ray", "--frequencies", "20000", "--draw", tmp_path / "field.html")
    assert not (tmp_path / "field.html").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("distance_m = 1000", "distance_m = 1e6", "path.distance_m: expected less than or equal to 30000"),
        ("1013.25", "101325", "weather.pressure_hpa: expected less than or equal to 1100"),
        ("1013.25", "1013,25", "write decimals with a point"),
        ("distance_m = ", "distance_m =\N{NO-BREAK SPACE}", "the character there is NO-BREAK SPACE"),
        (GRASS, "preset = \N{LEFT DOUBLE QUOTATION MARK}grass", "the character there is LEFT DOUBLE QUOTATION MARK"),
        (GRASS, 'preset = "gras"', "did you mean grass?"),
        (GRASS, f'{GRASS}\nmodel = "hamet"', "porosity and tortuosity for the hamet model"),
        (GRASS, f"{GRASS}\nporosity = 0.5", "the delany-bazley model has no use for porosity"),
        (GRASS, f'{GRASS}\nwinter = {{ preset = "old-snow" }}', "expected both winter_from and winter_until"),
        ("elevation_m = 0", f"elevation_m = 180\n{GRASS}\n[[path.ground]]\nfrom_m = 9", "elevation_m in ground[2]"),
        ("[weather]", "[[path.barriers]]\nat_m = 1000\nheight_m = 3\n[weather]", "barriers before the receiver"),
        ("[path]", "[path]\nline_to_m = 100", 'need source_shape = "line"'),
        ("[weather]", "", "temperature_c: unknown key; it belongs in [weather]"),
        ("c0_m_s = 340", "heights_m = [0, 10]", "expected either heights_m and speeds_m_s, or the coefficients"),
        ("[weather]", "[weather]\nturbulence = { outer_scale_m = 5 }", "weather.turbulence: expected either"),
        ("[weather]", "[source]\nsound_power_db = [[90, 63], [85, 125]]\n[weather]", "rising frequencies"),
        ("[weather]", "[source]\nsound_power_db = [[440, 90]]\n[weather]", "440 Hz is the centre of no third-octave"),
    ],
)
def test_a_mistake_in_the_scenario_is_named(tmp_path, old, new, message):
    assert old in MEADOW
    assert message in refusal(tmp_path, MEADOW.replace(old, new), "ray")


def test_a_profile_that_stops_the_sound_is_refused(tmp_path):
    text = MEADOW.replace("linear_per_s = 0.0", "linear_per_s = -2").replace("_height_m = 2", "_height_m = 170")
    assert "gives 7 m/s at 170 m" in refusal(tmp_path, text, "cnossos")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["harmonise"], "did you mean harmonoise?"),
        (["ray", "--frequencies", "40;80"], "expected numbers with commas between them"),
        (["ray", "--frequencies", "nan"], "expected 10 to 20000 Hz, not nan"),
        (["ray", "--frequencies", "80", "--bands", "octave"], "80 Hz is the centre of no octave band"),
        (["pe", "--draw", "field.png"], "ends in .html"),
        (["pe", "--long-term", "station.toml"], "--long-term goes with --model harmonoise or --model cnossos"),
        (["site"], "--model site needs --site-model"),
    ],
)
def test_a_mistake_in_the_options_is_named(tmp_path, arguments, message):
    assert message in refusal(tmp_path, MEADOW, *arguments)


@pytest.mark.parametrize("encoding", ["cp1252", "gbk", "utf-8-sig", "utf-16"])
def test_the_encoding_of_a_comment_does_not_matter(tmp_path, encoding):
    saved = MEADOW.replace("\n", "\r\n").encode(encoding)
    assert predicted(tmp_path, saved, "cnossos") == predicted(tmp_path, MEADOW, "cnossos")


def test_the_table_says_why_a_result_is_out_of_range(tmp_path):
    (tmp_path / "meadow.toml").write_text(MEADOW)
    table = output_of("predict", tmp_path / "meadow.toml", "--model", "ray", "--frequencies", "31.5")
    assert table.split()[-9:-6] == ["ray", "31.5", "tone"]
    assert "refraction is left out" in table
