// Drawing with plotly. plotly is nearly all of the page's download size, so it is loaded after the numbers are shown.
// plotly interprets some markup in labels, so no name from the config is ever passed to it.

import { byId, element, known } from "./text.js";

const SERIES_COLOURS = 9; // in page.css
const darkMode = matchMedia("(prefers-color-scheme: dark)");
const wanted = new Map();
const switchedOff = new Set();
let modelTitles = new Map();

export const useModelTitles = (titles) => (modelTitles = new Map(Object.entries(titles)));
export const modelName = (model) => modelTitles.get(model) ?? model;
export const modelColour = (model) => colour(`series-${[...modelTitles.keys()].indexOf(model) % SERIES_COLOURS}`);
export const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim() || "#888888";
export const mark = (symbol, tint) => Object.assign(element("span", "mark", symbol), { style: `color: ${tint}` });
export const colourBar = (title) => ({ title: { text: title }, thickness: 10, outlinewidth: 0, xpad: 4, ypad: 0 });

export function loadPlotly() {
  const script = Object.assign(element("script"), { src: "static/plotly.min.js" });
  script.onload = () => [...wanted.keys()].forEach(render);
  script.onerror = () => setTimeout(loadPlotly, 5000);
  document.head.append(script);
  darkMode.onchange = () => location.reload();
}

/** A trace's `meta` is its legend entry: {label, symbol, tint}. Traces with the same label are toggled together. */
export function draw(name, traces, layout) {
  wanted.set(name, { traces, layout });
  render(name);
}

export function drawNothing(name, reason) {
  wanted.delete(name);
  window.Plotly?.purge(byId(`${name}-chart`));
  byId(`${name}-chart`).dataset.empty = reason;
  byId(`${name}-legend`)?.replaceChildren();
}

function render(name) {
  const chart = byId(`${name}-chart`);
  if (!window.Plotly) {
    chart.dataset.empty = "Loading the charts…";
    return;
  }
  const { traces, layout } = wanted.get(name);
  const axis = (key, own) => ({
    gridcolor: colour("line"),
    linecolor: colour("line"),
    zerolinecolor: colour("line"),
    automargin: key.startsWith("x") ? "height" : "width", // A margin added along an axis would move its ticks again.
    fixedrange: true,
    ...own,
    title: { text: own.title, standoff: 8, font: { size: 12 } },
  });
  const axes = Object.entries(layout).filter(([key]) => /^[xy]axis/.test(key));
  delete chart.dataset.empty;
  window.Plotly.react(
    chart,
    traces.map((trace) => ({ ...trace, visible: !switchedOff.has(trace.meta?.label) })),
    {
      margin: { l: 48, r: 8, t: 8, b: 24 },
      font: { family: "system-ui, sans-serif", size: 11, color: colour("soft") },
      hoverlabel: { bgcolor: colour("card"), bordercolor: colour("line"), font: { color: colour("ink") } },
      paper_bgcolor: "transparent",
      plot_bgcolor: "transparent",
      showlegend: false,
      dragmode: false,
      ...layout,
      ...Object.fromEntries(axes.map(([key, own]) => [key, axis(key, own)])),
    },
    { displayModeBar: false, responsive: true },
  );
  byId(`${name}-legend`)?.replaceChildren(...legend(traces));
}

function legend(traces) {
  const entries = traces.filter((trace) => trace.meta && trace.y.some(known)).map(({ meta }) => [meta.label, meta]);
  return [...new Map(entries).values()].map(({ label, symbol, tint }) => {
    const button = element("button", "", mark(symbol, tint), label);
    button.setAttribute("aria-pressed", !switchedOff.has(label));
    button.onclick = () => {
      if (!switchedOff.delete(label)) switchedOff.add(label);
      [...wanted.keys()].forEach(render);
    };
    return button;
  });
}

export function curve(label, tint, x, y, unit, style = {}) {
  // A line cannot show a value that has no neighbour.
  const size = y.map((_, index) => (known(y[index - 1]) || known(y[index + 1]) ? 0 : 5));
  return {
    x,
    y,
    mode: "lines+markers",
    line: { color: tint, width: 1.8 },
    marker: { color: tint, size, opacity: 1, line: { width: 0 } },
    meta: { label, symbol: "━", tint },
    hovertemplate: `${label}: %{y:.1f} ${unit}<extra></extra>`,
    ...style,
  };
}

/** The traces of a model, from columns of excess_db, lower_db and upper_db. */
export function modelTraces(model, x, columns) {
  const tint = modelColour(model);
  const label = modelName(model) + (columns.lower_db.some(known) ? ", 90 % interval" : "");
  const line = curve(label, tint, x, columns.excess_db, "dB");
  line.hovertemplate = `${modelName(model)}: %{y:.1f} dB<extra></extra>`;
  const runs = [[]];
  columns.lower_db.forEach((value, index) => (known(value) ? runs.at(-1).push(index) : runs.push([])));
  const band = (run) => ({
    x: [...run, ...[...run].reverse()].map((index) => x[index]),
    y: [...run.map((index) => columns.lower_db[index]), ...run.map((index) => columns.upper_db[index]).reverse()],
    mode: "lines",
    fill: "toself",
    fillcolor: `${tint}2e`,
    line: { width: run.length > 1 ? 0 : 5, color: `${tint}2e` },
    hoverinfo: "skip",
    meta: line.meta,
  });
  return [...runs.filter((run) => run.length).map(band), line];
}

/** The traces of the measurement, from columns of status, excess_db, uncertainty_db and systematic_uncertainty_db. */
export function measuredTraces(x, columns, size) {
  const tint = colour("ink");
  const only = (status) => columns.excess_db.map((value, index) => (columns.status[index] === status ? value : null));
  const common = { x, mode: "markers", cliponaxis: false };
  const systematic = {
    ...common,
    y: only("measured"),
    marker: { color: tint, size: 0, opacity: 0 },
    error_y: { array: columns.systematic_uncertainty_db, color: `${tint}40`, thickness: size, width: 0 },
    meta: { label: "Systematic uncertainty", symbol: "▮", tint: `${tint}40` },
    hoverinfo: "skip",
  };
  return [
    ...(columns.systematic_uncertainty_db.some(known) ? [systematic] : []),
    {
      ...common,
      y: only("measured"),
      marker: { color: tint, size },
      error_y: { array: columns.uncertainty_db, color: tint, thickness: 1.2, width: 0 },
      meta: { label: "Measured", symbol: "●", tint },
      hovertemplate: "<b>Measured: %{y:.1f} dB</b><extra></extra>",
    },
    {
      ...common,
      y: only("below_noise"),
      marker: { color: tint, size: size + 2, symbol: "triangle-up-open" },
      meta: { label: "At least (below the noise)", symbol: "△", tint },
      hovertemplate: "<b>At least %{y:.1f} dB</b><extra></extra>",
    },
  ];
}

/** Limits the axis: a model may predict 100 dB deep in a shadow zone, which would flatten the measured values. */
export function lossAxis(traces, measured) {
  const barEnds = ({ y, error_y: bars }) =>
    y.flatMap((value, index) => (known(value) ? [-1, 1].map((sign) => value + sign * (bars?.array[index] ?? 0)) : []));
  const [all, own] = [traces.flatMap(barEnds), measured.filter(known)];
  const highest = Math.min(Math.max(...all), own.length ? Math.max(...own) + 25 : Infinity);
  return { title: "dB quieter than free field", range: all.length ? [Math.min(...all) - 3, highest + 3] : undefined };
}
