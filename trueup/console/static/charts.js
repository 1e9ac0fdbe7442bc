// Floats only place the marks. Every figure that is read out is the server's own text.
import { filled, h } from "./elements.js";
import { figure } from "./figures.js";

const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function scale(values, steps, fromZero) {
  const all = values.filter(Boolean).map(Number).concat(fromZero ? [0] : []);
  const [least, most] = all.length ? [Math.min(...all), Math.max(...all)] : [0, 1];
  const rough = (most - least || Math.abs(most) || 1) / steps;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const [low, high] = most > least ? [least, most] : [least - (fromZero ? 0 : step), most + step];
  const first = Math.ceil(low / step);
  const places = Math.max(0, -Math.floor(Math.log10(step)));
  const ticks = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => ((first + n) * step).toFixed(places));
  return { ticks, y: (value) => (100 * (high - Number(value))) / (high - low) };
}

/** A missing value breaks the line. The empty stroke after each move makes a lone value a dot. */
function line(values, y) {
  return values.map((value, n) => (value ? `${values[n - 1] ? "L" : "M"}${n + 0.5} ${y(value)}${values[n - 1] ? "" : "h0"}` : "")).join("");
}

function bars(values, y) {
  const gap = values.length > 100 ? 0 : 0.12;
  return values.map((value, n) => (value ? `M${n + gap} ${y(0)}V${y(value)}H${n + 1 - gap}V${y(0)}Z` : "")).join("");
}

function panel(points, fields, isQuantity) {
  const columns = fields.map((field) => points.map((point) => point[field]));
  const { ticks, y } = scale(columns.flat(), isQuantity ? 2.6 : 6, isQuantity);
  const drawing = svg(
    "svg",
    { viewBox: `0 0 ${points.length} 100`, preserveAspectRatio: "none", "aria-hidden": "true" },
    svg("path", { class: "grid", d: ticks.map((tick) => `M0 ${y(tick)}H${points.length}`).join("") }),
    columns.map((values, n) => svg("path", { class: fields[n], d: (isQuantity ? bars : line)(values, y) })),
  );
  const labels = ticks.map((tick) => h("span.tick", { style: { top: `${y(tick)}%` } }, figure(tick)));
  return h(`div.panel.${isQuantity ? "low" : ""}`, drawing, labels);
}

const LABELS = { price: "$/MWh", running: "$/MWh so far", mwh: "MWh" };

/** A band from the first point that is marked to the last. */
function band(points, marked) {
  const [first, last] = [points.findIndex(marked), points.findLastIndex(marked)];
  const share = (count) => `${(100 * count) / points.length}%`;
  return first >= 0 && h("div.marked", { style: { left: share(first), width: share(last + 1 - first) } });
}

/** Prices above and MWh below. Points have `mwh`, `price` and perhaps `running`. Arrow keys move the cursor. */
export function priceChart(points, { id, title, name, tick, open, chosen, labels = LABELS, places, marked }) {
  if (!points.some((point) => point.mwh || point.price)) return h("p.empty", "No values yet.");
  const prices = "running" in points[0] ? ["price", "running"] : ["price"];
  const readout = h("div.readout", { "aria-live": "polite" });
  const cursor = h("div.cursor");
  const across = (n) => `${(100 * (n + 0.5)) / points.length}%`;
  let at;

  function point(n) {
    at = Math.max(0, Math.min(points.length - 1, n));
    cursor.style.left = across(at);
    const value = (field) => h(`span.key.${field}`, h("b", figure(points[at][field], places ?? (field === "mwh" ? 3 : 4)) || "none"), ` ${labels[field]}`);
    readout.replaceChildren(h("span.when", name(points[at])), ...[...prices, "mwh"].map(value));
  }
  function follow(event) {
    const box = plot.getBoundingClientRect();
    point(Math.floor(((event.clientX - box.left) / box.width) * points.length));
  }
  function press(event) {
    const steps = { ArrowLeft: -1, ArrowRight: 1, PageUp: -24, PageDown: 24, Home: -Infinity, End: Infinity };
    if (event.key === "Enter") open?.(points[at]);
    if (!(event.key in steps) || event.altKey) return;
    event.preventDefault();
    point(at + steps[event.key]);
  }

  const ticks = points.map((each, n) => tick(each, n) && h("span", { style: { left: across(n) } }, tick(each, n)));
  const attributes = { id, tabindex: 0, role: "group", "aria-label": `${title}. Arrow keys read the values.`, onpointermove: follow, onkeydown: press };
  const plot = h(`div.plot.${open ? "opens" : ""}`, attributes, marked && band(points, marked), panel(points, prices, false), panel(points, ["mwh"], true), cursor);
  plot.addEventListener("click", (event) => (follow(event), open?.(points[at])));
  point(points.findLastIndex(chosen ?? ((each) => each.mwh || each.price)));
  return h("figure.chart", readout, plot, h("div.axis", { "aria-hidden": "true" }, ticks));
}
