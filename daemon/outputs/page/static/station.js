// The station's own state: schedule, checks, alerts and backlog.

import { byId, dayAndTime, duration, element, joined, known, number } from "./text.js";
import { seconds, setFacts, setText, setTile, signed, table, words } from "./text.js";

const CHECKS = { charge_injection: "Injection", neighbours: "Neighbours", source: "Source", source_tone: "Tones" };
const WORST_FIRST = ["failed", "inconclusive", "passed", "baseline"];

export function showSchedule(site, { status, shot, level, isRunning }, nowS) {
  const slot = site.mode === "receiver" ? null : status.last_slot;
  if (slot && status.last_slot_status !== "sent") {
    setTile("last", status.last_slot_status, joined(`${duration(nowS - seconds(slot))} ago`, status.last_slot_reason), "warn");
  } else if (shot?.time) {
    const ageS = nowS - seconds(shot.time) - (site.has.shots ? 0 : site.interval_s); // A window counts from its end.
    const isOverdue = ageS > 2.5 * site.interval_s;
    setTile("last", `${duration(ageS)} ago`, dayAndTime(shot.time), isOverdue ? "warn" : "");
  } else {
    setTile("last", null, "none yet");
  }

  const nextS = (Math.floor(nowS / site.interval_s) + 1) * site.interval_s;
  const leftS = Math.ceil(nextS - nowS);
  const countdown = leftS < 3600 ? `${Math.floor(leftS / 60)}:${String(leftS % 60).padStart(2, "0")}` : duration(leftS);
  const at = `${new Date(1000 * nextS).toISOString().slice(11, 16)} UTC`;
  const plays = site.has.shots;
  if (!isRunning) setTile("next", null, "unknown");
  else if (plays && status.muted) setTile("next", "Muted", "until it is switched on again", "warn");
  else if (plays && status.calibrating) setTile("next", "On hold", "for a calibration", "warn");
  else if (plays && ["shot", "check"].includes(level?.activity)) setTile("next", "Under way", `then at ${at}`, "good");
  else setTile("next", `in ${countdown}`, joined(at, `every ${duration(site.interval_s)}`));
}

export function showStatus(status) {
  const { alerts } = status;
  const names = [...new Set(alerts.map((each) => words(each.alert)))].join(", ");
  setTile("alerts", alerts.length ? `${alerts.length} raised` : "None", names, alerts.length ? "bad" : "good");
  const raised = alerts.map((each) => alertBox(each, "bad", `since ${dayAndTime(each.since)}`));
  byId("raised").replaceChildren(...(raised.length ? raised : [element("p", "good", "None is raised.")]));
  const change = (each) => alertBox(each, each.state === "raised" ? "warn" : "good", `${each.state} ${dayAndTime(each.time)}`);
  byId("recent").replaceChildren(...status.recent_alerts.map(change));
  byId("earlier").hidden = !status.recent_alerts.length;

  const clock = status.clock_synchronised ? `within ${number(1000 * status.clock_error_s, "ms")}` : "not synchronised";
  const trust = status.clock_trusted === false ? "not trusted" : "";
  const backlogs = Object.entries(status.waiting).map(([name, count]) => [`Backlog of ${name}`, `${count} records`]);
  setFacts("health-facts", [
    ["Running for", status.running && known(status.uptime_s) && duration(status.uptime_s)],
    ["Clock", status.health_time && joined(clock, trust, status.clock_source), trust || !status.clock_synchronised ? "warn" : ""],
    ...(backlogs.length ? backlogs : [["Backlog", "no server is configured"]]),
    ["Set aside", status.set_aside && `${status.set_aside} records`, "warn"],
    ["Awaiting the source", status.awaited_shots && `${status.awaited_shots} shots`, "warn"],
    ["Free on the disk", number(status.disk_free_gb, "GB")],
    ["Store", known(status.store_gb) && (status.store_gb < 1 ? number(1000 * status.store_gb, "MB", 0) : number(status.store_gb, "GB"))],
    ["As of", status.health_time && dayAndTime(status.health_time)],
  ]);
}

function alertBox({ alert, subject, message }, mood, when) {
  const title = element("b", "", `${words(alert)}: ${subject}`);
  return element("div", `alert ${mood}`, title, element("span", "note", when), element("p", "", message));
}

export function showChecks(site, { checks, calibrations }) {
  const newest = checks.map((each) => each.time).sort().at(-1);
  const of = (rows, channel) => rows.filter((each) => each.channel === channel);
  const kinds = Object.keys(CHECKS).filter((kind) => checks.some((each) => each.check === kind));
  const ofMicrophones = kinds.filter((kind) => !kind.startsWith("source"));
  const ofKind = (rows, kind) => verdict(rows.filter((each) => each.check === kind));
  const microphones = site.channels.filter((each) => each.role !== "combined");
  const rows = microphones.map(({ name }) => [name, ...ofMicrophones.map((kind) => ofKind(of(checks, name), kind))]);
  const source = kinds.filter((kind) => kind.startsWith("source")).map((kind) => [CHECKS[kind], ofKind(checks, kind)]);
  const calibrated = calibrations.map(({ channel, time, status, deviation_db: db }) => [
    channel,
    time.slice(0, 10),
    element("span", status === "passed" ? "good" : "bad", known(db) ? `${status} ${signed(db, "dB", 2)}` : "level unknown"),
  ]);
  const failures = checks.filter((each) => each.status === "failed" && each.detail);
  const reasons = [...new Set(failures.map((each) => `${each.channel}: ${each.detail}`))];
  setText("checks-about", newest && joined(dayAndTime(newest), "largest deviation"));
  const parts = [
    ofMicrophones.length && table(["Microphone", ...ofMicrophones.map((kind) => CHECKS[kind])], rows),
    source.length && table(["Loudspeaker", "At the monitor"], source),
    calibrated.length && table(["Calibration", "Date", "Result"], calibrated),
    ...reasons.map((text) => element("p", "note", text)),
  ].filter(Boolean);
  byId("checks").replaceChildren(...(parts.length ? parts : [element("p", "note", "No check or calibration has been made.")]));
}

function verdict(checks) {
  const status = WORST_FIRST.find((one) => checks.some((each) => each.status === one));
  if (!status) return null;
  const deviations = checks.filter((each) => each.status === status).map((each) => each.deviation_db).filter(known);
  const largest = signed(deviations.sort((a, b) => Math.abs(b) - Math.abs(a))[0], "dB");
  if (status === "failed") return element("b", "bad", `✗ ${largest ?? "failed"}`);
  if (status === "passed") return element("span", "good", `✓ ${largest ?? ""}`);
  return element("span", status === "baseline" ? "" : "warn", status);
}
