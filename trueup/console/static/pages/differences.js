import { changed, href } from "../address.js";
import { amount, badge, callout, card, choice, code, filterChip, h, link, muted, pagedTable, table, tiles } from "../elements.js";
import { dollars, figure, hourName, isZero, signed } from "../figures.js";
import { heading, monthCrumbs, monthHeading, runLabel } from "../frame.js";
import { factValue } from "./explanation.js";

const change = (title, field, kind = "figure wide") => [title, (row) => amount(row[field], signed(row[field])), kind];

function changesCards(month, runs, answer) {
  const { summary } = answer;
  const rulesDiffer = summary.old_rules !== summary.new_rules;
  const explained = (side) => (row) =>
    row.change === (side === "old" ? "new" : "gone") ? muted("–") : link(href([month, "runs", runs[side], "lines", row.id]), figure(row[side]));
  const facts = ({ participant, line_item, ref }) => href([month, "differences", "facts"], { ...runs, participant, line_item, ref });
  const parts = (row) =>
    h("div.small.narrow", ["quantity", "price", "share", "rules"].filter((part) => !isZero(row[part])).map((part) => `${part} ${signed(row[part])}`).join(", "));
  const columns = [
    ["Participant", (row) => link(changed({ participant: row.participant }), row.participant)],
    ["Line", (row) => [link(facts(row), row.title), " ", h("span.muted.ref", row.ref), " ", row.change !== "changed" && badge(row.change), parts(row)]],
    ["Before $", explained("old"), "figure wide"],
    ["After $", explained("new"), "figure wide"],
    change("Change $", "delta", "figure strong"),
    change("Quantity", "quantity"),
    change("Price", "price"),
    change("Share", "share"),
    rulesDiffer && change("Rules", "rules"),
  ];
  const items = [
    ["Line item", (row) => link(changed({ line_item: row.line_item }), row.title)],
    ["Lines", (row) => figure(row.lines), "figure"],
    change("Up $", "increases"),
    change("Down $", "decreases"),
    change("Net $", "net", "figure"),
  ];
  const prices = [summary.old_load_weighted_price, summary.new_load_weighted_price];
  return [
    summary.notes.map((note) => callout("info", note)),
    tiles(
      ["Lines changed", figure(summary.lines)],
      ["Net change", dollars(summary.net)],
      ["Load-weighted LMP", figure(prices[1]), prices[0] === prices[1] ? "$/MWh, unchanged" : `$/MWh, from ${figure(prices[0])}`],
    ),
    card(
      ["Changed lines, largest first", filterChip("participant"), choice("Line item", "line_item", [["", "All"], ...summary.by_line_item.map((row) => [row.line_item, row.title])])],
      pagedTable(columns, answer, { empty: summary.lines ? "No changed line matches." : "The two statements are the same." }),
    ),
    summary.lines > 0 && card("By line item", table(items, summary.by_line_item)),
    summary.lines > 0 && h("ul.notes", h("li", `${rulesDiffer ? "Quantity, price, share and rules" : "Quantity, price and share"} add up exactly to the change. A line's name leads to the revised facts behind it.`)),
  ];
}

export async function differencesPage({ get, query }, name) {
  const month = await get(["months", name]);
  const settled = month.runs.filter((run) => !run.blocked);
  // Runs in different views cannot be compared.
  const { view } = settled.find((run) => run.key === query.new) ?? settled.at(-1) ?? {};
  const options = settled.filter((run) => run.view === view).map((run) => [run.key, run.label]);
  if (options.length < 2 && !(query.old && query.new)) {
    const how = month.runs[0]?.folder ? "Give --from once for each folder." : "Closing it again after a correction gives another.";
    return [monthHeading(month, "Differences"), callout("info", `Differences need two runs of the month in one view, and ${options.length ? "only one" : "none"} can be read. ${how}`)];
  }
  const runs = { old: query.old ?? options.at(-2)[0], new: query.new ?? options.at(-1)[0] };
  const answer = await get(["months", name, "differences"], { ...query, ...runs });
  const pick = h("div.tools.pick", choice("From", "old", options, runs.old), choice("to", "new", options, runs.new));
  return [monthHeading(month, "Differences"), pick, changesCards(name, runs, answer)];
}

export async function revisedFactsPage({ get, query }, month) {
  const answer = await get(["months", month, "differences", "facts"], query);
  const side = (name) => (fact) =>
    fact[name] ? [factValue(fact[name], fact.unit), h("div.small", `revision ${fact[name].revision}, `, code(fact[name].place.text))] : muted("no record");
  const columns = [
    ["Fact", (fact) => [code(fact.type), " ", fact.subject, h("div.small", hourName(fact.start))]],
    [runLabel(query.old), side("old")],
    [runLabel(query.new), side("new")],
  ];
  const back = [href([month, "differences"], { old: query.old, new: query.new }), "Differences"];
  return [
    heading([...monthCrumbs(month), back], "Why the line changed", muted([query.participant, query.line_item, query.ref].filter(Boolean).join(", "))),
    h("div.stacked", card(`Revised facts: ${figure(answer.total)}`, pagedTable(columns, answer, { empty: "No fact behind this line differs. See whether the two runs' rules or settings do." }))),
  ];
}
