import { changed, href } from "../address.js";
import { badge, callout, card, code, h, link, muted, pagedTable, table } from "../elements.js";
import { counted, dollars, figure, hourName } from "../figures.js";
import { heading, runCrumbs } from "../frame.js";

export async function linePage({ get }, id) {
  const line = await get(["lines", id]);
  location.replace(href([line.month, "runs", line.run, "lines", line.id]));
}

const placesOf = (step) => step.value.split(".")[1]?.length ?? 0;

/** Unseen zeros make up `places`, so that a column's decimal points line up. */
function worth(step, places = 0) {
  if (!step.value) return muted("none");
  const short = places - placesOf(step);
  const padding = short > 0 && h("span.unsaid", (placesOf(step) ? "" : ".") + "0".repeat(short));
  return step.unit === "$" ? [dollars(step.value), padding] : [figure(step.value), padding, step.unit && h("span.unit", step.unit)];
}

/** An LMP's components follow it in brackets. A monthly or registry fact is its fields, as text. */
export function factValue(record, unit) {
  const [, number, rest] = record.value.match(/^(-?[\d.]+)(?: \((.*)\))?$/) ?? [];
  return number ? [h("b", figure(number)), " ", muted(unit), rest && h("div.small", rest)] : h("span.fields", record.value);
}

function factRows(fact) {
  const unlisted = fact.other_count - fact.others.length;
  return [
    { fact, record: fact.standing, first: true },
    ...fact.others.map((record, n) => ({ fact, record, unlisted: n === fact.others.length - 1 && unlisted })),
  ];
}

function factsCard(facts) {
  const source = ({ record, unlisted }) => record && [code(record.place.text), unlisted > 0 && h("div.small", `and ${counted(unlisted, "more record")}`)];
  const state = ({ record }) => (record ? [badge(record.status), record.reason && h("div.small", record.reason)] : badge("missing", "warn"));
  const columns = [
    ["Fact", ({ fact, first }) => first && [code(fact.type), " ", h("span.ref", fact.subject), h("div.small", hourName(fact.start))]],
    ["Value", ({ fact, record }) => record && factValue(record, fact.unit)],
    ["Revision", ({ record }) => record?.revision, "figure"],
    ["State", state],
    ["Record", source],
  ];
  return h("div.facts.stacked", card("Facts and their records", table(columns, facts.flatMap(factRows))));
}

function stepsCards(answer) {
  const opens = (step) => step.expandable || step.facts.length > 0;
  const working = (step) => [
    step.formula && h("div.working", step.formula),
    step.figures.length > 0 && h("div.small", step.figures.map(({ label, value, unit }) => `${label} ${figure(value)} ${unit}`.trim()).join(" · ")),
    step.notes.map((note) => h("div.small", note)),
  ];
  const title = (step) => (opens(step) ? link(changed({ path: step.path }), hourName(step.title)) : muted(step.title));
  const [inputs, pieces] = ["input", "piece"].map((role) => answer.rows.filter((step) => step.role === role));
  const places = Math.max(...[answer.node, ...pieces].map(placesOf));
  const columns = [
    ["Step", (step) => (step.isTotal ? step.title : [title(step), h("div.narrow", working(step))])],
    ["Working", (step) => !step.isTotal && working(step), "wide"],
    ["Value", (step) => worth(step, step.isTotal || step.role === "piece" ? places : 0), "figure"],
  ];
  const total = { ...answer.node, isTotal: true, title: answer.total > answer.rows.length ? "Total of all pages" : "Total" };
  if (!pieces.length) return answer.total > 0 && h("div.steps", card("Worked out from", pagedTable(columns, answer)));
  return h(
    "div.steps",
    inputs.length > 0 && card("Worked out from", table(columns, inputs)),
    card("Adds up from", pagedTable(columns, { ...answer, rows: pieces, shown: answer.rows.length }, { total })),
  );
}

export async function explanationPage({ get, query }, month, run, id) {
  const answer = await get(["months", month, "runs", run, "lines", id], query);
  const { line, node, trail } = answer;
  const statement = [href([month, "runs", run, "statement"], { participant: line.participant }), line.participant];
  const named = (step) => (step.path ? hourName(step.title) : "The line's amount");
  const stop = (step) => {
    const attributes = step === node ? { "aria-current": "step" } : { href: changed({ path: step.path }) };
    return h("li", h("a", attributes, h("span", named(step)), h("span.worth", worth(step))));
  };
  const summary = h(
    "section.card.result",
    h("div.lead", h("h2", named(node)), h("p.value", worth(node))),
    node.formula && h("p.formula", node.formula),
    node.figures.length > 0 && h("p.given", node.figures.map(({ label, value, unit }) => h("span", muted(label), " ", figure(value), " ", muted(unit)))),
    node.notes.map((note) => callout("info", note)),
    node.section && h("p.small", node.section),
  );
  return [
    heading([...runCrumbs(month, run), statement], (trail[0] ?? node).title, code(line.id)),
    h(
      "div.explanation",
      h("nav.trail", { "aria-label": "From the line to this step" }, h("ol", [...trail, node].map(stop))),
      h("div", summary, stepsCards(answer), node.facts.length > 0 && factsCard(node.facts)),
    ),
  ];
}
