// The live levels of one microphone.

import { colour, colourBar, draw, drawNothing } from "./charts.js";
import { duration, hertz, joined, known, number, seconds, setText, setTile } from "./text.js";

const OCTAVES_HZ = [31.5, 63, 125, 250, 500, 1000, 2000, 4000, 8000, 16000];
const ACTIVITIES = { check: "during a check", shot: "during a shot", calibrator: "calibrator" };

const iso = (timeS) => new Date(1000 * timeS).toISOString();

export function showSound(site, channel, levels, nowS) {
  const last = levels.at(-1);
  const span = duration(site.live_span_s);
  const flaw = last?.microphone_fault ? "microphone fault" : last?.clipped ? "clipped" : null;
  const state = last ? (known(last.laeq_db) ? ACTIVITIES[last.activity] : "no signal") : "no audio";
  setTile("level", number(last?.laeq_db, "dB"), joined(channel, flaw ?? state), flaw ? "bad" : "");
  setText("spectrogram-about", joined(channel, `unweighted third octaves, last ${span}`));
  setText("spectrum-about", `Line: ambient mean of ${span}`);
  const sortedLevelsDb = levels.flatMap((level) => level.band_leq_db).filter(known).sort((a, b) => a - b);
  if (!sortedLevelsDb.length) {
    return ["spectrum", "spectrogram"].forEach((name) => drawNothing(name, `No sound in the last ${span}.`));
  }
  const bandsHz = site.bands_hz.slice(0, last.band_leq_db.length);
  const quantile = (fraction) => sortedLevelsDb[Math.floor(fraction * (sortedLevelsDb.length - 1))];
  const lowDb = 5 * Math.floor(quantile(0.02) / 5);
  const above = (db) => Math.max(lowDb + 30, 5 * Math.ceil(db / 5));
  // A check signal is far louder than the ambient sound. Old checks are left out of the scale, or they would flatten
  // the bars long afterwards.
  const scaled = levels.filter((level) => level === last || level.activity !== "check");
  drawSpectrum(bandsHz, levels, lowDb - 5, above(Math.max(...scaled.flatMap((level) => level.band_leq_db).filter(known))));
  drawSpectrogram(site, bandsHz, levels, nowS, lowDb, above(quantile(0.99)));
}

function bandAxis(bandsHz) {
  const ticks = OCTAVES_HZ.filter((hz) => bandsHz.includes(hz));
  const tickvals = ticks.map((hz) => bandsHz.indexOf(hz));
  return { title: "Band (Hz)", tickvals, ticktext: ticks.map(hertz), range: [-0.5, bandsHz.length - 0.5], showgrid: false, zeroline: false };
}

// The same levels count as in the roll-ups.
export function ambientMeanDb(levels, bands) {
  const ambient = levels.filter((level) => level.activity === "none" && !level.microphone_fault && known(level.laeq_db));
  return bands.map((band) => {
    const power = ambient.reduce((sum, { band_leq_db: db }) => sum + (known(db[band]) ? 10 ** (db[band] / 10) : 0), 0);
    return power ? 10 * Math.log10(power / ambient.length) : null;
  });
}

function drawSpectrum(bandsHz, levels, lowDb, highDb) {
  const x = bandsHz.map((_, band) => band);
  const nowDb = levels.at(-1).band_leq_db;
  const meanDb = ambientMeanDb(levels, x);
  const bars = {
    type: "bar",
    x,
    y: nowDb.map((db) => (known(db) ? Math.max(0, db - lowDb) : null)),
    base: lowDb,
    marker: { color: colour("accent") },
    customdata: bandsHz.map((hz, band) => `${hz} Hz: ${number(nowDb[band], "dB")}`),
    hovertemplate: "%{customdata}<extra></extra>",
  };
  const mean = { x, y: meanDb, mode: "lines", line: { color: colour("ink"), width: 1.2, shape: "hvh" }, hoverinfo: "skip" };
  draw("spectrum", [bars, mean], { xaxis: bandAxis(bandsHz), yaxis: { title: "Level (dB)", range: [lowDb, highDb] } });
}

function drawSpectrogram(site, bandsHz, levels, nowS, lowDb, highDb) {
  // Put the levels on an even time grid, so that missing data shows as a gap.
  const stepS = site.levels_interval_s;
  const count = Math.round(site.live_span_s / stepS);
  const first = Math.floor(nowS / stepS) - count;
  const z = bandsHz.map(() => Array(count).fill(null));
  for (const level of levels) {
    const index = Math.floor((seconds(level.time) + 0.001) / stepS) - first;
    if (index >= 0 && index < count) z.forEach((row, band) => (row[index] = level.band_leq_db[band]));
  }
  const picture = {
    type: "heatmap",
    x0: iso((first + 0.5) * stepS),
    dx: 1000 * stepS,
    z,
    zmin: lowDb,
    zmax: highDb,
    colorscale: "Viridis",
    colorbar: colourBar("dB"),
    hoverongaps: false,
    hovertemplate: "%{x|%H:%M:%S}: %{z:.1f} dB<extra></extra>",
  };
  draw("spectrogram", [picture], {
    xaxis: { title: "Time (UTC)", type: "date", tickformat: "%H:%M", dtick: 1000 * 60 * Math.ceil(site.live_span_s / 300), showgrid: false },
    yaxis: bandAxis(bandsHz),
  });
}
