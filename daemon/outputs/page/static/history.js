// Loss, noise and weather over the chosen span.

import { colour, curve, draw, drawNothing, lossAxis, measuredTraces, modelTraces } from "./charts.js";
import { byId, joined, known, number, seconds, setText, table } from "./text.js";

const NOTHING = "Nothing in this span.";
const PERIODS = { "1min": "each minute", "15min": "each quarter hour", "1h": "each hour" };
const WELL_COVERED_PCT = 50;
const GAP_IN_STEPS = 3.5;
const LISTED_DAYS = 14;
const SHORTEST_AXIS_S = 3600;
const SMALLEST_AXIS_DB = 20;

const thinned = (history) => history.thinned && "evenly thinned";

/** The axis starts at the first record, so that a new station's data is not squeezed into a corner. */
function timeAxis(traces, nowS) {
  const spanS = Math.max(SHORTEST_AXIS_S, ...traces.map((trace) => nowS - seconds(trace.x[0])));
  const range = [nowS - 1.005 * spanS, nowS + 0.005 * spanS].map((timeS) => new Date(1000 * timeS).toISOString());
  const tickformat = spanS < 4 * 86400 ? "%H:%M\n%-d %b" : "%-d %b\n%Y";
  return { type: "date", range, tickformat, hoverformat: "%Y-%m-%d %H:%M UTC", tickangle: 0, nticks: innerWidth < 600 ? 5 : 0 };
}

function levelAxis(traces) {
  const levelsDb = traces.flatMap((trace) => trace.y).filter(known);
  const [lowDb, highDb] = [Math.min(...levelsDb), Math.max(...levelsDb)];
  const marginDb = Math.max(2, (SMALLEST_AXIS_DB - (highDb - lowDb)) / 2);
  return { title: "Level (dB)", range: [lowDb - marginDb, highDb + marginDb] };
}

/** Inserts an empty row into each interval far longer than its neighbours, so that no line crosses an outage. */
function withGaps(columns) {
  const times = columns.time.map(seconds);
  const wait = (index) => times[index] - times[index - 1] || 0;
  const beside = (index) => Math.max(wait(index - 1), wait(index + 1));
  const isGap = times.map((_, index) => beside(index) > 0 && wait(index) > GAP_IN_STEPS * beside(index));
  const spread = ([name, values]) => [
    name,
    values.flatMap((value, index) => (isGap[index] ? [name === "time" ? values[index - 1] : null, value] : [value])),
  ];
  return Object.fromEntries(Object.entries(columns).map(spread));
}

export function showExcessHistory(site, history, nowS) {
  const { measured, predictions } = history;
  const flagged = measured.excess_db.filter((db) => !known(db)).length;
  const plural = measured.time.length === 1 ? "" : "s";
  const count = `${measured.time.length} ${site.occasion}${plural}` + (flagged ? `, ${flagged} without a result` : "");
  setText("excess-about", joined(history.channel, count, thinned(history)));
  if (!measured.time.length) return drawNothing("excess", NOTHING);
  const models = site.models.filter((model) => predictions[model]).map((model) => [model, withGaps(predictions[model])]);
  const traces = [
    ...models.flatMap(([model, columns]) => modelTraces(model, columns.time, columns)),
    ...measuredTraces(measured.time, measured, measured.time.length > 150 ? 4 : 6),
  ];
  draw("excess", traces, { hovermode: "x unified", xaxis: timeAxis(traces, nowS), yaxis: lossAxis(traces, measured.excess_db) });
}

export function showNoiseHistory(site, history, nowS) {
  showDays(history.days);
  setText("noise-about", joined(history.channel, PERIODS[history.period], thinned(history), site.has.shots && "shots left out"));
  if (!history.rollups.laeq_db.some(known)) return drawNothing("noise", "No whole period has been measured in this span.");
  const rollups = withGaps(history.rollups);
  const { time, laeq_db: laeqDb, coverage_pct: coveragePct } = rollups;
  const tint = colour("accent");
  const sparse = {
    x: time,
    y: laeqDb.map((db, index) => (coveragePct[index] < WELL_COVERED_PCT ? db : null)),
    mode: "markers",
    marker: { size: 6, color: colour("card"), line: { color: tint, width: 1.2 } },
    customdata: coveragePct,
    meta: { label: "Coverage below 50 %", symbol: "○", tint },
    hovertemplate: "%{customdata:.1f} % covered<extra></extra>",
  };
  const traces = [
    curve("LAFmax", colour("series-5"), time, rollups.lafmax_db, "dB"),
    curve("LA90", colour("series-3"), time, rollups.la90_db, "dB"),
    curve("LAeq", tint, time, laeqDb, "dB"),
    sparse,
  ];
  draw("noise", traces, { hovermode: "x unified", xaxis: timeAxis(traces, nowS), yaxis: levelAxis(traces) });
}

function showDays(days) {
  const rows = days.date.map((date, index) => [
    date,
    ...["lday_db", "levening_db", "lnight_db", "lden_db"].map((name) => number(days[name][index])),
    ["day", "evening", "night"].map((part) => number(days[`${part}_coverage_pct`][index], "", 0)).join(" / "),
  ]);
  const headers = ["Local date", "Lday", "Levening", "Lnight", "Lden", "Covered (%)"];
  byId("days").hidden = !rows.length;
  byId("days-table").replaceChildren(table(headers, rows.slice(-LISTED_DAYS).reverse()));
}

export function showWeatherHistory(site, history, nowS) {
  const names = site.instruments.filter((name) => Object.hasOwn(history.instruments, name));
  const used = new Set();
  const line = (label, tint, quantity, unit, style) => {
    const name = names.find((each) => history.instruments[each][quantity].some(known));
    if (!name) return [];
    used.add(name);
    const columns = withGaps(history.instruments[name]);
    return [curve(label, colour(tint), columns.time, columns[quantity], unit, style)];
  };
  const traces = [
    ...line("Wind", "accent", "wind_speed_m_s", "m/s"),
    ...line("Along the path", "series-3", "wind_along_path_m_s", "m/s"),
    ...line("Temperature", "series-5", "temperature_c", "°C", { yaxis: "y2" }),
  ];
  setText("weather-about", joined([...used].join(", "), thinned(history)));
  if (!traces.length) return drawNothing("weather", NOTHING);
  draw("weather", traces, {
    hovermode: "x unified",
    xaxis: timeAxis(traces, nowS),
    yaxis: { title: "Wind (m/s)", rangemode: "tozero", zerolinecolor: colour("soft") },
    yaxis2: { title: "°C", overlaying: "y", side: "right", showgrid: false, zeroline: false, tickmode: "auto" },
  });
}
