import re

import numpy as np
import pytest

from daemon.errors import StationError
from daemon.outputs.report.blocks import Chart, Table
from daemon.outputs.report.document import sections_of
from daemon.outputs.report.survey import Survey
from daemon.records import Alert, Calibration, Check, Day, Delay, Gap, Profile, Rollup, Transmission
from daemon.records.learning import Fit
from daemon.storage.store.columns import ColumnStore, Span
from daemon.storage.store.store import STORE_FILE
from tests.support.browser import visiting
from tests.support.campaigns import START_S, add_campaign, excess_record, prediction_record, station_store
from tests.support.scenarios import output_of

DAYS = 70
MARKUP = '</script><img src=x onerror="window.ran=1"><a href="x">&amp;{{7*7}}'
CLOCK_S = {"day": 10 * 3600, "evening": 18 * 3600, "night": 22 * 3600}  # UTC; Helsinki is two hours ahead


def add_noise(store):
    """60 dB by day, 55 in the evening and 50 at night make an Lden of 60 dB."""
    shared = {"channel": "far", "coverage_pct": 100, "clipped_s": 0, "band_leq_db": ()}
    for time_s in START_S + 900 * np.arange(96 * DAYS // 2):
        hour = (time_s // 3600 + 2) % 24
        level_db = 60 if 7 <= hour < 19 else 55 if 19 <= hour < 23 else 50
        store.add(Rollup(time_s=time_s, period="15min", laeq_db=level_db, **shared))
    random, coverages = np.random.default_rng(1), {f"{name}_coverage_pct": 100 for name in CLOCK_S}
    for day in range(6):
        morning_s = START_S + 86400 * day + 5 * 3600
        store.add(Day(time_s=morning_s, channel="far", date=f"2026-01-0{day + 1}", lden_db=58 + day, **coverages))
        for minute, level_db in enumerate(random.normal(50 + 3 * day, 2.5 - 0.3 * day, 360)):
            store.add(Rollup(time_s=morning_s + 60 * minute, period="1min", laeq_db=level_db, **shared))


def add_shots(store):
    tones = add_campaign(store, DAYS, (80, 500))
    shots = tones[500].shots
    for row, time_s in enumerate(shots.time_s):
        wind_m_s, temperature_c = shots.inputs["wind_along_path_m_s"][row], shots.inputs["temperature_c"][row]
        speed_m_s, law_db = 20.047 * np.sqrt(273.15 + temperature_c) + wind_m_s, tones[500].law_db[row]
        drowned = excess_record(shots, row, frequency_hz=1600, status="below_noise", excess_db=45)
        store.add(
            drowned if row % 10 else excess_record(shots, row, frequency_hz=1600, status="disturbed", excess_db=None),
            prediction_record(excess_record(shots, row), law_db, "site", lower_db=law_db - 5, upper_db=law_db + 5),
            Delay(time_s=time_s, channel="far", status="measured", delay_s=300 / speed_m_s, sound_speed_m_s=speed_m_s),
            Transmission(time_s=time_s, status="sent"),
            Profile(
                time_s=time_s,
                occasion="period",
                curvature_per_m=1e-4 if (time_s // 3600 + 2) % 24 < 4 else -1e-4,
                **dict.fromkeys(["wind_source", "temperature_source"], "measured"),
            ),
        )
        store.add(*[excess_record(shots, row, MARKUP)] * (row < 30))
    store.add(Fit(time_s=START_S, channel="far", frequency_hz=500, status="fitted", shots=9, inputs="hour_sin,winter"))
    return tones


def add_health(store):
    for day, (status, deviation_db) in enumerate([("baseline", None), ("passed", 0.1), ("failed", -3.0)]):
        check = {"check": "charge_injection", "channel": "far", "frequency_hz": 1000}
        store.add(Check(time_s=START_S + 86400 * day, status=status, deviation_db=deviation_db, **check))
    for day in (-60, -30, 5, 100):
        reading = {"frequency_hz": 1000, "nominal_db": 94, "level_db": 94.25, "deviation_db": 0.25}
        store.add(
            Calibration(time_s=START_S + 86400 * day, channel="far", status="passed", full_scale_db=126, **reading)
        )
    store.add(
        Transmission(time_s=START_S + 1800, status="skipped", reason=MARKUP),
        Gap(time_s=START_S + 86400 - 3600, source="audio", duration_s=4 * 3600, cause="stopped"),
        Alert(time_s=START_S + 3600, alert="audio", subject=MARKUP, state="raised", message=""),
        Alert(time_s=START_S + 3 * 86400, alert="audio", subject=MARKUP, state="cleared", message=""),
    )


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    with station_store(folder) as store:
        add_noise(store)
        add_health(store)
        return folder, add_shots(store)


def blocks_of(folder, span=None, channels=("far",)):
    with ColumnStore(folder / STORE_FILE) as store:
        return {each.title: each.blocks for each in sections_of(Survey(store, span or Span(), channels))}


@pytest.fixture(scope="module")
def sections(site):
    return blocks_of(site[0])


def block(blocks, form, caption=""):
    return next(each for each in blocks if isinstance(each, form) and caption in each.caption)


def series(chart, name):
    return next(each["y"] for each in chart.traces if each["name"].startswith(name))


def test_percentiles_are_those_of_the_true_loss_or_marked_as_bounds(site, sections):
    tone, chart = site[1][500], block(sections["Loss by frequency"], Chart)
    assert series(chart, "median")[1] == pytest.approx(np.median(tone.true_db), abs=0.4)
    assert np.median(tone.shots.excess_db[~tone.shots.below_noise]) < np.median(tone.true_db) - 1.5
    assert chart.numbers.rows[1][3] == "≥ 45.0"
    assert "to at least 45.0 dB at 1600 Hz" in sections["Summary"][0]


def test_the_loss_by_wind_is_that_of_the_true_loss(site, sections):
    tone, chart = site[1][500], block(sections["Loss by wind and stability"], Chart, "wind")
    along = tone.shots.inputs["wind_along_path_m_s"]
    for name, rows in (("upwind, 1–3", (along > -3) & (along <= -1)), ("downwind, over 3", along > 3)):
        assert series(chart, name)[1] == pytest.approx(np.median(tone.true_db[rows]), abs=0.6)


def test_hours_are_local_and_seasons_are_by_month(site, sections):
    tone, blocks = site[1][500], sections["Loss by hour and season"]
    assert block(blocks, Chart, "by hour").traces[0]["z"][1][2] == pytest.approx(np.median(tone.true_db[::24]), abs=1)
    names = [each["name"] for each in block(blocks, Chart, "by season").traces]
    assert names == [f"Dec–Feb ({59 * 24} shots)", f"Mar–May ({11 * 24} shots)", "at least this"]


def test_the_correlation_is_that_of_the_true_loss(site, sections):
    tone, (cells,) = site[1][500], block(sections["Correlation with the weather"], Chart).traces
    _, found, drowned = cells["z"][cells["y"].index("wind along the path")]
    assert found == pytest.approx(np.corrcoef(tone.true_db, tone.shots.inputs["wind_along_path_m_s"])[0, 1], abs=0.04)
    assert drowned is None


def test_the_delay_follows_the_temperature_as_in_air(sections):
    # 300 m at −10 °C take 923 ms: −923/(2 × 263) for each kelvin, and −923/325 for each m/s.
    slopes_ms = [-float(each) for each in re.findall(r"−([\d.]+) ms", sections["Delay against temperature"][0])]
    assert slopes_ms == pytest.approx([-923 / (2 * 263), -923 / (2 * 263), -923 / 325], abs=0.1)


def test_the_best_model_comes_first_with_its_coverage(site, sections):
    tone, (first, second) = site[1][500], block(sections["Scoreboard"], Table).rows
    assert (first[0], second[0], second[-1]) == ("site", "iso9613", None)
    assert first[-1] == pytest.approx(100 * np.mean(np.abs(tone.true_db - tone.law_db) <= 5), abs=2)


def test_lden_and_the_share_of_the_time_that_it_covers(sections):
    assert block(sections["Lden"], Table).rows == [pytest.approx(["far", 60, 55, 50, 60, 50, 50, 50, 0], abs=0.1)]


def test_the_shares_of_favourable_conditions_and_of_measured_shots(sections):
    everything = block(sections["Share of favourable conditions"], Table).rows[-1]
    assert everything == pytest.approx(["all", 24 * DAYS, 0, 0, 50, 100 / 6])
    chart = block(sections["Share of shots measured"], Chart)
    assert [each["y"] for each in chart.traces] == [[60, 60, 0], [40, 40, 90], [0, 0, 10]]


def test_what_began_before_the_span_counts_with_its_part_within(site):
    blocks = blocks_of(site[0], Span(START_S + 86400, START_S + 4 * 86400))["Checks, calibrations and gaps"]
    assert block(blocks, Table, "checks").rows == [["charge injection", "far", 1, 1, 0, -3]]
    assert [row[0][:10] for row in block(blocks, Table, "Calibrations").rows] == ["2025-12-02", "2026-01-06"]
    assert block(blocks, Table, "Gaps").rows == [["audio", "stopped", 1, "3.0 h", "3.0 h", "2026-01-02 00:00"]]
    assert block(blocks, Table, "Alerts").rows == [["audio", MARKUP, 1, "2.0 days", "cleared"]]


def test_one_shot_or_only_levels_make_a_report_that_says_what_is_lacking(site):
    one = blocks_of(site[0], Span(START_S, START_S + 60))
    assert "too few usable shots" in one["Summary"][0]
    assert one["Scoreboard"] == ["No model has five scored shots yet."]
    levels = blocks_of(site[0], Span(START_S + 800, START_S + 1700))
    assert levels["Summary"] == ["No loss was measured in this span."]
    assert block(levels["Lden"], Table).rows[0][1:5] == [None, None, pytest.approx(50), None]


def test_what_the_station_stores_meanwhile_is_in_no_section(tmp_path):
    with station_store(tmp_path) as running:
        running.add(Transmission(time_s=START_S, status="sent"))
        running.commit()
        with ColumnStore(tmp_path / STORE_FILE) as store:
            survey = Survey(store, Span(), None)
            running.add(Transmission(time_s=START_S + 3600, status="sent"))
            running.commit()
            found = {each.title: each.blocks for each in sections_of(survey)}
    assert block(found["Share of shots measured"], Table).rows == [["sent", "", 1, 100]]


@pytest.mark.parametrize(
    ("options", "message"),
    [(("--from", "2030-01-01"), "holds no shots, levels or weather"), (("--channel", "fra"), "--channel: expected")],
)
def test_a_report_that_fails_leaves_the_last_one(site, tmp_path, options, message):
    (file := tmp_path / "report.html").write_text("the last")
    with pytest.raises(StationError, match=message):
        output_of("report", "--data", site[0], "--output", file, *options)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["the last"]


DRAWN_CHARTS = """[...document.querySelectorAll(".plot")].map(plot => {
  const texts = selector => [...plot.querySelectorAll(selector)].map(each => each.textContent);
  return {x: texts(".xtitle"), y: texts(".ytitle"), legend: texts(".legendtext"), bar: texts(".cbtitle text")};
})"""


def test_in_a_browser_every_chart_has_units_and_a_legend_and_text_stays_text(site, tmp_path):
    file = tmp_path / "report.html"
    output_of("report", "--data", site[0], "--output", file, "--title", MARKUP)
    with visiting(file.as_uri()) as visit:
        visit.page.wait_for_selector("body.drawn", timeout=240_000)
        charts = visit.page.evaluate(DRAWN_CHARTS)
        assert (visit.errors, visit.outside_requests) == ([], [])
        assert visit.page.inner_text("h1") == visit.page.title() == MARKUP
        assert visit.page.evaluate("[window.ran, document.querySelectorAll('img, .plot svg a').length]") == [None, 0]
    assert len(charts) >= 20
    for chart in charts:
        assert chart["legend"] or chart["bar"], chart
        assert chart["x"], chart
        assert chart["y"] or chart["bar"], chart
        assert all(title.endswith(")") for title in chart["x"] + chart["y"] + chart["bar"]), chart
    assert any(MARKUP in chart["legend"] for chart in charts)
