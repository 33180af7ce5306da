// Keeps the page up to date. One small request gets the new levels and says which panels have changed. Only those
// panels are then fetched.

import { loadPlotly, useModelTitles } from "./charts.js";
import { showExcessHistory, showNoiseHistory, showWeatherHistory } from "./history.js";
import { showField, showShot } from "./shot.js";
import { showSound } from "./sound.js";
import { showChecks, showSchedule, showStatus } from "./station.js";
import { byId, duration, element, joined, known, number, seconds, setText } from "./text.js";
import { showWeather, showWeatherTiles } from "./weather.js";

const POLL_MS = 2000;
const PATIENCE_MS = 30000;
const GONE_AFTER_S = 10;
const SPANS_H = { "3 h": 3, "24 h": 24, "2 d": 48, "7 d": 168, "30 d": 720, "1 year": 8760 };
const MODES = {
  shots: "Sound propagation station",
  source: "Source of a link",
  receiver: "Receiver of a link",
  passive: "Passive propagation station",
  noise: "Noise monitor",
};

const chosen = { channel: null, receiver: null, frequencyHz: null, hours: 48 };
const latest = { health: null, versions: null, status: null, shot: null, weather: null, levels: [] };
const fetched = new Map();
let site, description, answeredMs, refusal;
let stationAheadS = 0;
let wake = () => {};

/** The time on the station's clock, because the visitor's clock may be wrong. */
const nowS = () => Date.now() / 1000 + stationAheadS;

async function get(route, parameters = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => known(value)));
  const response = await fetch(`api/v1/${route}?${query}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.status === 401) location.reload();
  const answer = await response.json();
  refusal = answer.error;
  if (!response.ok) throw new Error(answer.error);
  answeredMs = Date.now();
  return answer;
}

function setUp() {
  useModelTitles(site.model_titles);
  site.occasion = site.mode === "passive" ? "window" : "shot";
  const hasLoss = !["noise", "source"].includes(site.mode);
  site.has = {
    slots: site.mode !== "noise",
    shots: !["noise", "passive"].includes(site.mode),
    loss: hasLoss,
    field: hasLoss && site.models.includes("pe"),
    weather: site.instruments.length > 0,
    profile: site.instruments.length > 0 && known(site.bearing_deg),
  };
  document.querySelectorAll("[data-needs]").forEach((part) => (part.hidden = !site.has[part.dataset.needs]));
  // Alone in its row, the profile would be stretched too wide.
  if (!site.has.field) byId("sound").append(byId("profile"));
  document.querySelectorAll(".occasion").forEach((part) => (part.textContent = site.occasion));
  document.title = joined(site.station, site.simulated && "simulated", "farfield");
  setText("name", site.station);
  const path = site.has.slots && `${number(site.distance_m, "m", 0)} path`;
  setText("about", joined(MODES[site.mode] + (site.peer ? ` with ${site.peer}` : ""), path));
  byId("simulated").hidden = !site.simulated;
  byId("channel-label").hidden = site.channels.length < 2;
  setUpChoices();
  document.querySelector("main").hidden = false;
}

function setUpChoices() {
  const receivers = site.channels.filter((each) => each.role === "receiver").map((each) => each.name);
  chosen.channel = chosen.receiver = receivers[0] ?? site.channels[0].name;
  const label = ({ name, role }) => (role === "receiver" ? name : `${name} (${role})`);
  offer("channel", site.channels.map((each) => [label(each), each.name]), chosen.channel, (name) => {
    const isCombined = site.channels.some((each) => each.name === name && each.role === "combined");
    if (isCombined || receivers.includes(name)) chosen.receiver = name;
    if (isCombined) return; // It has losses, but no levels.
    chosen.channel = name;
    latest.levels = [];
  });
  chosen.frequencyHz = site.frequencies_hz[Math.floor(site.frequencies_hz.length / 2)];
  const frequencies = site.frequencies_hz.map((hz) => [`${hz} Hz`, hz]);
  offer("frequency", frequencies, chosen.frequencyHz, (hz) => (chosen.frequencyHz = hz));

  if (site.mode === "noise") chosen.hours = 24;
  const buttons = Object.entries(SPANS_H).map(([text, hours]) => {
    const button = element("button", "", text);
    button.setAttribute("aria-pressed", hours === chosen.hours);
    button.onclick = () => {
      chosen.hours = hours;
      buttons.forEach((each) => each.setAttribute("aria-pressed", each === button));
      wake();
    };
    return button;
  });
  byId("spans").replaceChildren(...buttons);
}

function offer(id, options, current, choose) {
  const select = byId(id);
  select.replaceChildren(...options.map(([text, value]) => new Option(text, value, false, value === current)));
  select.onchange = () => {
    choose(select.value);
    wake();
  };
}

/** Each panel is [route, query parameters, the version that it depends on, the function that shows it]. */
function panels() {
  const { channel, receiver, frequencyHz, hours } = chosen;
  const { has } = site;
  const { versions, health } = latest;
  const tone = { channel: receiver, frequency_hz: frequencyHz, hours };
  return [
    ["status", {}, [versions.status, health], (status) => showStatus((latest.status = status))],
    has.slots && ["shot", { channel: receiver }, versions.shot, (shot) => showShot(site, (latest.shot = shot))],
    has.weather && ["weather", {}, versions.weather, (weather) => showWeather(site, (latest.weather = weather))],
    ["checks", {}, versions.checks, (checks) => showChecks(site, checks)],
    has.field && ["field", {}, versions.field, showField],
    has.loss && ["history/excess", tone, versions.shot, (each) => showExcessHistory(site, each, nowS())],
    ["history/noise", { channel, hours }, versions.noise, (each) => showNoiseHistory(site, each, nowS())],
    has.weather && ["history/weather", { hours }, versions.weather, (each) => showWeatherHistory(site, each, nowS())],
  ].filter(Boolean);
}

async function refresh([route, parameters, version, show]) {
  const key = JSON.stringify([parameters, version]);
  if (fetched.get(route) === key) return;
  const answer = await get(route, parameters);
  fetched.set(route, key);
  show(answer);
}

async function readDescription() {
  const answer = await get("station");
  if (description && description !== JSON.stringify(answer)) location.reload(); // The station's config has changed.
  if (description) return;
  [description, site] = [JSON.stringify(answer), answer];
  setUp();
}

async function update() {
  const { channel } = chosen;
  const live = await get("live", { channel, after: latest.levels.at(-1)?.time });
  stationAheadS = seconds(live.time) - Date.now() / 1000;
  Object.assign(latest, { health: live.health, versions: live.versions });
  if (channel === chosen.channel) {
    const isShown = (level) => Math.abs(nowS() - seconds(level.time)) <= site.live_span_s && seconds(level.time) < nowS() + 1;
    latest.levels = [...latest.levels, ...live.levels].filter(isShown);
    showSound(site, channel, latest.levels, nowS());
  }
  await Promise.all(panels().map(refresh));
}

function condition() {
  const silentS = (Date.now() - answeredMs) / 1000;
  const hasMeasured = known(latest.status?.levels_age_s);
  if (silentS > GONE_AFTER_S) {
    return ["Offline", `No data from the station for ${duration(silentS)}${refusal ? `: ${refusal}` : ""}. What you see is old.`];
  }
  if (latest.health === "ok") return ["Live"];
  if (!latest.status) return ["Connecting"];
  if (!hasMeasured && !latest.status.alerts.length) return ["Starting"];
  if (latest.health === "stopped") return ["Stopped", "The station is not running. What you see is old."];
  const last = latest.levels.at(-1);
  const since = last ? ` for ${duration(nowS() - seconds(last.time))}` : "";
  return ["Stale", `No audio has arrived${since}, so the levels are stale. See the alerts.`];
}

function tick() {
  if (document.hidden) return;
  const [state, warning] = condition();
  Object.assign(byId("state"), { textContent: state, className: `badge ${warning ? "bad" : state === "Live" ? "good" : ""}` });
  byId("warning").hidden = !warning;
  setText("warning", warning);
  document.body.className = state === "Stale" ? "stale" : warning ? "gone" : "";
  if (!latest.status) return;
  setText("clock", `${new Date(1000 * nowS()).toISOString().slice(11, 19)} UTC`);
  const isRunning = state === "Live" || state === "Stale";
  const level = state === "Live" ? latest.levels.at(-1) : null;
  if (site.has.slots) showSchedule(site, { ...latest, level, isRunning }, nowS());
  if (latest.weather) showWeatherTiles(site, latest.weather, nowS());
}

async function keepCurrent() {
  let mayHaveRestarted = true;
  let hasAskedForPlotly = false;
  for (;;) {
    const woken = new Promise((resolve) => (wake = resolve));
    if (!document.hidden) {
      try {
        if (mayHaveRestarted) await readDescription();
        await update();
        mayHaveRestarted = false;
        if (!hasAskedForPlotly) loadPlotly();
        hasAskedForPlotly = true;
      } catch (error) {
        mayHaveRestarted = true;
        console.error(error);
      }
      tick();
    }
    await Promise.race([woken, new Promise((resolve) => setTimeout(resolve, POLL_MS))]);
  }
}

answeredMs = Date.now();
document.addEventListener("visibilitychange", () => wake());
setInterval(tick, 1000);
keepCurrent();
