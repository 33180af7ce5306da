// The weather of the last period.

import { colour, draw, drawNothing } from "./charts.js";
import { refraction } from "./shot.js";
import { alongPath, byId, dayAndTime, duration, joined, known } from "./text.js";
import { number, seconds, setFacts, setText, setTile, signed } from "./text.js";

const POINTS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];
const HIGHEST_SHOWN_M = 300;
const PERIODS_UNTIL_OLD = 2.5;

/** Each quantity comes from the first instrument that has it, as it does for shots. */
const having = (weather, name) => weather.instruments.find((each) => known(each[name]));
const first = (weather, name) => having(weather, name)?.[name];

export function showWeatherTiles(site, weather, nowS) {
  const tile = (name, instrument, value, detail) => {
    if (!instrument) return setTile(name, null, "no reading yet");
    const ageS = nowS - seconds(instrument.time) - instrument.duration_s;
    const isOld = ageS > PERIODS_UNTIL_OLD * site.weather_period_s;
    setTile(name, value, isOld ? `${duration(ageS)} old` : detail, isOld ? "warn" : "");
  };
  const wind = having(weather, "wind_speed_m_s");
  const from = known(wind?.wind_direction_deg) ? ` ${POINTS[Math.round(wind.wind_direction_deg / 45) % 8]}` : "";
  tile("wind", wind, number(wind?.wind_speed_m_s, "m/s") + from, alongPath(wind?.wind_along_path_m_s));
  const air = having(weather, "temperature_c");
  const humidity = number(first(weather, "relative_humidity_pct"), "% RH", 0);
  tile("air", air, number(air?.temperature_c, "°C"), joined(humidity, number(first(weather, "pressure_hpa"), "hPa", 0)));
}

export function showWeather(site, weather) {
  const { mast, turbulence, instruments } = weather;
  setText("now-about", instruments.length ? dayAndTime(instruments[0].time) : "No reading yet");
  turn("compass-wind", first(weather, "wind_direction_deg"));
  turn("compass-path", site.bearing_deg);
  setText("compass-key", joined("The arrow is the wind", known(site.bearing_deg) && "■ source", known(site.bearing_deg) && "● receiver"));
  setFacts("weather-facts", [
    ...instruments.map((each) => [
      `${each.instrument}, ${each.height_m} m`,
      joined(number(each.wind_speed_m_s, "m/s"), number(each.wind_direction_deg, "°", 0), number(each.temperature_c, "°C")),
    ]),
    ["Rain", number(first(weather, "rain_mm_h"), "mm/h")],
    ["Stability (Pasquill)", mast?.pasquill_class],
    ["Temperature gradient", signed(mast?.temperature_gradient_k_m, "K/m", 3)],
    ["Friction velocity", number(turbulence[0]?.friction_velocity_m_s, "m/s", 2)],
    ["Heat flux", number(turbulence[0]?.heat_flux_w_m2, "W/m²", 0)],
  ]);
  if (known(site.bearing_deg)) drawProfile(weather.profile);
}

function turn(id, angleDeg) {
  byId(id).setAttribute("visibility", known(angleDeg) ? "visible" : "hidden");
  byId(id).setAttribute("transform", `rotate(${angleDeg ?? 0})`);
}

function drawProfile(profile) {
  const bending = refraction(profile);
  setText("profile-about", bending && joined(`Refraction ${bending}`, `${profile.time.slice(11, 16)} UTC`));
  if (!profile?.heights_m.length) return drawNothing("profile", "A profile needs a fresh wind reading.");
  const y = profile.heights_m.filter((heightM) => heightM <= HIGHEST_SHOWN_M);
  const line = {
    x: profile.sound_speeds_m_s.slice(0, y.length),
    y,
    mode: "lines",
    line: { color: colour("accent"), width: 2.5 },
    hovertemplate: "%{y:.1f} m: %{x:.1f} m/s<extra></extra>",
  };
  draw("profile", [line], {
    xaxis: { title: "Along the path, with the wind (m/s)", range: [Math.min(...line.x) - 0.3, Math.max(...line.x) + 0.3] },
    yaxis: { title: "Height (m)", range: [0, y.at(-1)] },
  });
}
