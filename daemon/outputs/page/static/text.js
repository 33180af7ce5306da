// Helpers for text, numbers and small DOM elements. Text is always inserted as text, never as markup.

export const byId = (id) => document.getElementById(id);
export const seconds = (isoTime) => Date.parse(isoTime) / 1000;
export const words = (name) => name.replaceAll("_", " ");
export const known = (value) => value !== null && value !== undefined;

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

export function number(value, unit = "", digits = 1) {
  if (!known(value)) return null;
  const text = value.toFixed(digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
  return unit ? `${text}\u00a0${unit}`.replace(/\u00a0°$/, "°") : text;
}

export function signed(value, unit = "", digits = 1) {
  const text = number(value, unit, digits);
  return text && value >= 0.5 * 10 ** -digits ? `+${text}` : text;
}

export const joined = (...parts) => parts.filter(Boolean).join(" · ");
export const hertz = (hz) => (hz < 1000 ? `${hz}` : `${hz / 1000}k`);
export const dayAndTime = (isoTime) => `${isoTime.slice(0, 10)} ${isoTime.slice(11, 16)} UTC`;

export function duration(durationS) {
  const total = Math.max(0, Math.round(durationS));
  if (total < 100) return `${total} s`;
  if (total < 6000) return `${Math.round(total / 60)} min`;
  return total < 172800 ? `${Math.round(total / 3600)} h` : `${Math.round(total / 86400)} days`;
}

export function alongPath(windMS) {
  return known(windMS) ? `${number(Math.abs(windMS), "m/s")} ${windMS >= 0 ? "downwind" : "upwind"}` : null;
}

export function setText(id, text) {
  byId(id).textContent = text ?? "";
}

export function setTile(name, value, detail, mood = "") {
  const tile = byId(`tile-${name}`);
  Object.assign(tile.querySelector("b"), { textContent: value ?? "–", className: mood });
  tile.querySelector("p").textContent = detail ?? "";
}

/** Rows are [name, value, mood], where mood is a CSS class. A row without a value is left out. */
export function setFacts(id, rows) {
  const shown = rows.filter(([, value]) => value);
  byId(id).replaceChildren(
    ...shown.flatMap(([name, value, mood]) => [element("dt", "", name), element("dd", mood, value)]),
  );
}

export function table(headers, rows) {
  const line = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell ?? "–")));
  return element("table", "", line("th", headers), ...rows.map((cells) => line("td", cells)));
}
