import { card, code, h, meter, muted, table } from "../elements.js";
import { unlessDown } from "../failures.js";
import { dayName, figure, percent } from "../figures.js";
import { monthHeading } from "../frame.js";

const STATES = { full: "Complete", part: "Some values missing", none: "All values missing", idle: "None called for", absent: "Nothing for the day yet" };
const NOTES = [
  "The registry calls for lmp, bus_energy, meter_reading and load_schedule. The other feeds are optional: only subjects that have some of a day are expected.",
  "An hour with all twelve five-minute values also counts as an lmp or a meter_reading.",
];

function stateOf(counts) {
  if (!counts) return "absent";
  if (!counts.expected) return "idle";
  if (counts.present >= counts.expected) return "full";
  return counts.present ? "part" : "none";
}

function map({ days, feeds }) {
  const cell = (feed) => (counts, n) => {
    const state = stateOf(counts);
    const said = counts?.expected ? `${figure(counts.present)} of ${figure(counts.expected)}` : STATES[state];
    const label = `${feed}, ${dayName(days[n])}: ${said}`;
    return h("td", h(`span.cell.${state}`, { role: "img", title: label, "aria-label": label }));
  };
  const head = h("tr", h("td"), days.map((day) => h("th", { scope: "col" }, Number(day.slice(8)))));
  const rows = feeds.map((row) => h("tr", h("th", { scope: "row" }, code(row.feed)), row.days.map(cell(row.feed))));
  const legend = h("p.legend", Object.entries(STATES).map(([state, text]) => h("span", h(`span.cell.${state}`), text)));
  return [h("div.scroll", h("table.map", h("thead", head), h("tbody", rows))), legend];
}

function show(answer) {
  if (!answer.feeds.length) return card("By day and feed", h("p.empty", "No day has data yet."));
  const columns = [
    ["Feed", (feed) => code(feed.feed)],
    ["Counted in", (feed) => muted(feed.unit), "wide"],
    ["Values", (feed) => figure(feed.present), "figure"],
    ["Expected", (feed) => figure(feed.expected), "figure wide"],
    ["Complete", (feed) => feed.expected > 0 && [percent(feed), meter(feed.present, feed.expected)], "figure"],
  ];
  const gaps = answer.days.flatMap((day, n) => {
    const lacking = answer.feeds.filter((feed) => ["part", "none"].includes(stateOf(feed.days[n]))).map((feed) => ({ day, feed: feed.feed, ...feed.days[n] }));
    const isEmpty = lacking.length > 1 && answer.feeds.every((feed) => !feed.days[n].present);
    return isEmpty ? [{ day, present: 0, expected: lacking.reduce((sum, gap) => sum + gap.expected, 0) }] : lacking;
  });
  const gapColumns = [
    ["Day", (gap) => dayName(gap.day)],
    ["Feed", (gap) => code(gap.feed) ?? "Every feed"],
    ["Missing", (gap) => figure(gap.expected - gap.present), "figure"],
    ["Expected", (gap) => figure(gap.expected), "figure wide"],
  ];
  return [
    card("By day and feed", map(answer)),
    h("div.pair", card("The month", table(columns, answer.feeds)), card("Gaps", table(gapColumns, gaps, { empty: "No day that has data lacks a value." }))),
    h("ul.notes", NOTES.map((note) => h("li", note))),
  ];
}

export async function completenessPage({ get }, month) {
  return [monthHeading(await get(["months", month]), "Completeness"), await unlessDown(get(["months", month, "completeness"]), show)];
}
