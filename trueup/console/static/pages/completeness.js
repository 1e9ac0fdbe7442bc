import { card, code, h, meter, table } from "../elements.js";
import { unlessDown } from "../failures.js";
import { dayName, figure, percent } from "../figures.js";
import { monthHeading } from "../frame.js";

const STATES = { full: "Complete", part: "Some values missing", none: "All values missing", idle: "None called for", absent: "Nothing for the day yet" };

function stateOf(counts) {
  if (!counts) return "absent";
  return !counts.expected ? "idle" : counts.present >= counts.expected ? "full" : counts.present ? "part" : "none";
}

function map({ days, feeds }) {
  const cell = (feed) => (counts, n) => {
    const state = stateOf(counts);
    const said = counts?.expected ? `${figure(counts.present)} of ${figure(counts.expected)}` : STATES[state];
    const label = `${feed}, ${dayName(days[n])}: ${said}`;
    return h("td", h(`span.cell.${state}`, { role: "img", title: label, "aria-label": label }));
  };
  const head = h("tr", h("td"), days.map((day) => h("th", { scope: "col" }, Number(day.slice(8)))));
  const rows = feeds.map((own) => h("tr", h("th", { scope: "row" }, code(own.feed)), own.days.map(cell(own.feed))));
  const legend = h("p.legend", Object.entries(STATES).map(([state, text]) => h("span", h(`span.cell.${state}`), text)));
  return [h("div.scroll", h("table.map", h("thead", head), h("tbody", rows))), legend];
}

function show(answer) {
  if (!answer.feeds.length) return card("By day and feed", h("p.empty", "No day has data yet."));
  const columns = [
    ["Feed", (feed) => code(feed.feed)],
    ["Hourly values", (feed) => figure(feed.present), "figure"],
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
    h("ul.notes", h("li", "Loss factors, reconciliations and rates are optional: only subjects that have some hour of a day are expected.")),
  ];
}

export async function completenessPage({ get }, month) {
  return [monthHeading(await get(["months", month]), "Completeness"), await unlessDown(get(["months", month, "completeness"]), show)];
}
