// Loss, noise and weather over the chosen span.

import { colour, curve, draw, drawNothing, lossAxis, measuredTraces, modelTraces } from "./charts.js";
import { byId, joined, known, number, seconds, setText, table } from "./text.js";

const NOTHING = "Nothing in this span.";
const PERIODS = { "1min": "each minute", "15min": "each quarter hour", "1h": "each hour" };
const WELL_COVERED_PCT = 50;
const GAP_IN_STEPS = 3.5;
const LISTED_DAYS = 14;

const thinned = (history) => history.thinned && "evenly thinned";

function timeAxis(hours, nowS) {
  const range = [nowS - 3600 * hours, nowS + 18 * hours].map((timeS) => new Date(1000 * timeS).toISOString());
  return { type: "date", range, hoverformat: "%Y-%m-%d %H:%M UTC", tickangle: 0, nticks: innerWidth < 600 ? 5 : 0 };
}

/** Puts an empty row into each wait that is far longer than those beside it, so that no line bridges an outage. */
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

export function showExcessHistory(site, history, hours, nowS) {
  const { measured, predictions } = history;
  const flagged = measured.excess_db.filter((db) => !known(db)).length;
  const count = `${measured.time.length} ${site.occasion}s` + (flagged ? `, ${flagged} without a result` : "");
  setText("excess-about", joined(history.channel, count, thinned(history)));
  if (!measured.time.length) return drawNothing("excess", NOTHING);
  const models = site.models.filter((model) => predictions[model]).map((model) => [model, withGaps(predictions[model])]);
  const traces = [
    ...models.flatMap(([model, columns]) => modelTraces(model, columns.time, columns)),
    ...measuredTraces(measured.time, measured, measured.time.length > 150 ? 4 : 6),
  ];
  draw("excess", traces, { hovermode: "x unified", xaxis: timeAxis(hours, nowS), yaxis: lossAxis(traces, measured.excess_db) });
}

export function showNoiseHistory(history, hours, nowS) {
  showDays(history.days);
  setText("noise-about", joined(history.channel, PERIODS[history.period], thinned(history), "shots left out"));
  if (!history.rollups.laeq_db.some(known)) return drawNothing("noise", `No whole period has been measured in this span.`);
  const rollups = withGaps(history.rollups);
  const { time, laeq_db: laeqDb, coverage_pct: coveragePct } = rollups;
  const tint = colour("accent");
  const sparse = {
    x: time,
    y: laeqDb.map((db, index) => (coveragePct[index] < WELL_COVERED_PCT ? db : null)),
    mode: "markers",
    marker: { size: 6, color: colour("card"), line: { color: tint, width: 1.2 } },
    customdata: coveragePct,
    meta: { label: "Under half covered", symbol: "○", tint },
    hovertemplate: "%{customdata:.1f} % covered<extra></extra>",
  };
  const traces = [
    curve("LAFmax", colour("harmonoise"), time, rollups.lafmax_db, "dB"),
    curve("LA90", colour("ray"), time, rollups.la90_db, "dB"),
    curve("LAeq", tint, time, laeqDb, "dB"),
    sparse,
  ];
  draw("noise", traces, { hovermode: "x unified", xaxis: timeAxis(hours, nowS), yaxis: { title: "Level (dB)" } });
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

export function showWeatherHistory(site, history, hours, nowS) {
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
    ...line("Along the path", "ray", "wind_along_path_m_s", "m/s"),
    ...line("Temperature", "harmonoise", "temperature_c", "°C", { yaxis: "y2" }),
  ];
  setText("weather-about", joined([...used].join(", "), thinned(history)));
  if (!traces.length) return drawNothing("weather", NOTHING);
  draw("weather", traces, {
    hovermode: "x unified",
    xaxis: timeAxis(hours, nowS),
    yaxis: { title: "Wind (m/s)", rangemode: "tozero", zerolinecolor: colour("soft") },
    yaxis2: { title: "°C", overlaying: "y", side: "right", showgrid: false, zeroline: false, tickmode: "auto" },
  });
}
