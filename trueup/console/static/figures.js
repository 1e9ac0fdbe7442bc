// Figures arrive as exact decimal strings, and are formatted as strings or BigInts, never as floats.

function rounded(text, places) {
  const [, sign, whole, fraction = ""] = text.match(/^(-?)(\d+)(?:\.(\d+))?$/);
  const scaled = (BigInt(whole + fraction.padEnd(places + 1, "0").slice(0, places + 1)) + 5n) / 10n;
  const digits = String(scaled).padStart(places + 1, "0");
  return (scaled ? sign : "") + (places ? `${digits.slice(0, -places)}.${digits.slice(-places)}` : digits);
}

/** With thousands separators. With `places`, rounded half away from zero. */
export function figure(value, places) {
  const text = String(value ?? "");
  if (!/^-?\d+(\.\d+)?$/.test(text)) return text;
  const [whole, fraction] = (places === undefined ? text : rounded(text, places)).split(".");
  return whole.replace(/\B(?=(\d{3})+$)/g, ",").replace("-", "−") + (fraction ? `.${fraction}` : "");
}

export const isZero = (value) => !/[1-9]/.test(value ?? "");
export const signed = (value) => (isZero(value) || value.startsWith("-") ? "" : "+") + figure(value);
export const dollars = (value) => (value ? figure(value).replace(/^−?/, (sign) => `${sign}$`) : "");
export const counted = (count, one, many = `${one}s`) => `${figure(count)} ${count === 1 ? one : many}`;

/** Rounded down, so that only what is complete shows as 100%. */
export function percent({ present, expected }) {
  if (!expected) return "";
  return present >= expected ? "100%" : `${(Math.floor((1000 * present) / expected) / 10).toFixed(1)}%`;
}

const dated = (text, style) => new Date(`${text}T00:00Z`).toLocaleDateString("en-US", { timeZone: "UTC", ...style });
export const monthName = (month) => dated(`${month}-01`, { month: "long", year: "numeric" });
export const dayName = (day) => dated(day, { weekday: "short", month: "short", day: "numeric", year: "numeric" });
export const utcTime = (instant) => (instant ? `${new Date(instant).toISOString().slice(0, 16).replace("T", " ")} UTC` : "");

/** The offset tells apart the two hours of 01:00 in autumn. */
export function hourName(start) {
  const zone = { "-04:00": "EDT", "-05:00": "EST" }[start.slice(-6)];
  return zone && /^\d{4}-\d\d-\d\dT/.test(start) ? `${start.slice(0, 10)} ${start.slice(11, 16)} ${zone}` : start;
}
