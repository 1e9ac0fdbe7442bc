import { changed, href } from "../address.js";
import { apiUrl } from "../api.js";
import { amount, badge, callout, card, choice, code, filterChip, h, link, muted, pagedTable, searchBox, table, tiles } from "../elements.js";
import { counted, dollars, figure, monthName, signed, utcTime } from "../figures.js";
import { heading, monthCrumbs, netRemark, request, runBadge, runCrumbs, tabs, viewName } from "../frame.js";

const AMOUNTS = [
  ["Lines", (row) => figure(row.lines), "figure wide"],
  ["Charges $", (row) => amount(row.charges), "figure wide"],
  ["Credits $", (row) => amount(row.credits), "figure wide"],
  ["Net $", (row) => amount(row.net), "figure"],
];

function runHeading(month, run, current) {
  const to = (...more) => href([month, "runs", run.key, ...more]);
  const basis = [`Rules version ${run.rules_version}`, viewName(run), utcTime(run.at)].filter(Boolean).join(" · ");
  return [
    heading(monthCrumbs(month), run.run ? `${run.label} of ${monthName(month)}` : `${monthName(month)}: ${run.label}`, runBadge(run), muted(basis)),
    request(run) && h("p.request", request(run)),
    tabs(current, [!run.blocked && ["Statement", to()], ["Findings", to("findings")]]),
    run.settings.allow_gaps && callout("warn", "Gaps were allowed: hours with a missing value are left out. The findings name them."),
  ];
}

export async function runPage(asking, month, key) {
  const { get, query } = asking;
  const run = await get(["months", month, "runs", key]);
  if (run.blocked) return findingsPage(asking, month, key);
  const participants = await get(["months", month, "runs", key, "participants"], query);
  const statement = (row) => href([month, "runs", key, "statement"], { participant: row.participant, q: query.line_item });
  const columns = [["Participant", (row) => [link(statement(row), row.participant), " ", muted(row.name)]], ...AMOUNTS];
  const items = [
    ["Line item", (row) => h("a", { id: `item-${row.line_item}`, href: changed({ line_item: row.line_item }) }, row.title)],
    AMOUNTS[0],
    ["Charges $", (row) => amount(row.charges), "figure"],
    ["Net $", (row) => amount(row.net), "figure wide"],
  ];
  const order = choice("Order", "order", [["", "Largest net"], ["id", "Id"]]);
  return [
    runHeading(month, run, "Statement"),
    tiles(
      ["Load-weighted LMP", figure(run.load_weighted_price), "$/MWh"],
      ["Lines", figure(run.lines), run.issued !== null && `${figure(run.issued)} issued in this run`],
      ["Net", dollars(run.amount), run.delta ? `${signed(run.delta)} billed in this run` : netRemark(run)],
      ["Digest", h("code", { title: run.digest }, run.digest.slice(0, 12)), "SHA-256 of statement.csv"],
    ),
    h(
      "div.pair.uneven",
      card(["Participants", filterChip("line_item"), searchBox("Search participants"), order], pagedTable(columns, participants, { empty: "No participant matches." })),
      card("By line item", table(items, run.line_items, { empty: "The statement has no lines." })),
    ),
  ];
}

export async function findingsPage({ get, query }, month, key) {
  const findings = await get(["months", month, "runs", key, "findings"], query);
  const run = (await get(["months", month])).runs.find((each) => each.key === key);
  const all = Object.values(findings.counts).reduce((sum, count) => sum + count, 0);
  const severities = ["block", "warning", "note"].map((severity) => [severity, counted(findings.counts[severity] ?? 0, severity)]);
  const columns = [
    ["Severity", (row) => badge(row.severity)],
    ["Code", (row) => code(row.code), "wide whole"],
    ["Subject", (row) => row.subject, "wide"],
    ["Message", (row) => h("div.long", row.message)],
  ];
  return [
    runHeading(month, run, "Findings"),
    findings.listed < all && callout("info", `The close lists ${figure(findings.listed)} of its ${figure(all)} findings. `, code(`trueup close ${month} --preview --out DIR`), " writes them all."),
    card(
      [counted(all, "finding"), searchBox("Search findings"), choice("Severity", "severity", [["", "All"], ...severities])],
      pagedTable(columns, findings, { empty: all ? "No finding matches." : "The close had nothing to report." }),
    ),
  ];
}

export async function statementPage({ get, query }, month, key) {
  const statement = await get(["months", month, "runs", key, "statement"], query);
  const { participant, name } = statement;
  const file = (format, text, more) => h("a.button", { href: apiUrl(["months", month, "runs", key, `statement.${format}`], { participant }), ...more }, text);
  const explained = (line) => href([month, "runs", key, "lines", line.id]);
  const columns = [
    ["BLI", (line) => muted(line.bli, !line.bli_confirmed && "*"), "wide"],
    ["Line item", (line) => [link(explained(line), line.title), h("div.small.narrow", line.ref)]],
    ["Ref", (line) => line.ref, "wide"],
    ["PJM bill", (line) => line.bill_month, "wide whole"],
    ["Quantity", (line) => figure(line.mwh), "figure wide"],
    ["Rate", (line) => figure(line.rate), "figure wide"],
    ["Amount $", (line) => figure(line.amount), "figure"],
  ];
  const subtotals = [["BLI", (row) => muted(row.bli)], ["Line item", (row) => row.title], ["Amount $", (row) => figure(row.amount), "figure"]];
  const bills = [["PJM bill", (row) => monthName(row.bill_month)], ["Amount $", (row) => figure(row.amount), "figure"]];
  const files = h("span.actions", file("xlsx", "Workbook"), file("csv", "CSV"), file("html", "Printable page", { target: "_blank" }));
  return [
    heading(runCrumbs(month, key), name || participant, name && muted(participant), !statement.run && badge("not billed"), files),
    tiles(
      ["Net", dollars(statement.net), statement.net.startsWith("-") ? "a credit to the participant" : "the participant pays"],
      ["Charges", dollars(statement.charges)],
      ["Credits", dollars(statement.credits)],
    ),
    card(["Lines", searchBox("Search line items and refs")], pagedTable(columns, statement, { empty: query.q ? "No line matches." : "This participant has no lines in this run." })),
    statement.subtotals.length > 0 &&
      h(
        "div.pair.uneven",
        card("By billing line item", table(subtotals, statement.subtotals, { total: { title: "Net", amount: statement.net } })),
        card("By the monthly bill in which PJM would carry it", table(bills, statement.bills)),
      ),
    statement.rows.some((line) => !line.bli_confirmed) && h("ul.notes", h("li", "* A default number that has not been confirmed against a PJM bill.")),
  ];
}
