import { href } from "../address.js";
import { amount, badge, callout, card, code, h, link, meter, muted, pagedTable, table, tiles } from "../elements.js";
import { unlessDown } from "../failures.js";
import { counted, dayName, dollars, figure, isZero, monthName, percent, signed, utcTime } from "../figures.js";
import { heading, monthHeading, netRemark, request, runBadge, viewName } from "../frame.js";
import { regionChart } from "./averages.js";

const DEADLINES = {
  corrections: ["Meter corrections", "Operating Agreement 3.6.5: the last business day of the following month"],
  reconciliations: ["Load reconciliations", "Manual 28: the end of the second month after"],
  claims: ["Discovery of an error", "Operating Agreement 3.6.6: for a claim, two years after the month's end"],
};
const SOON_DAYS = 7;

const monthLink = (month) => link(href([month.month]), monthName(month.month));

function runCount(month) {
  const count = month.runs.filter((run) => !run.blocked).length;
  return count === 0 && month.state === "unknown" ? "" : count;
}

function daysLeft({ days_left: days }) {
  if (days < 0) return badge("passed");
  return badge(days ? `${counted(days, "day")} left` : "last day", days <= SOON_DAYS ? "warn" : "info");
}

function nextDeadline(month) {
  const [name, due] = Object.entries(month.deadlines).find(([, deadline]) => deadline.days_left >= 0) ?? [];
  return due ? [DEADLINES[name][0], " ", daysLeft(due)] : muted("All have passed");
}

export async function monthsPage({ get, query }) {
  const [months, status] = await Promise.all([get(["months"], query), get(["status"])]);
  const isLive = status.source === "live";
  const columns = [
    ["Month", monthLink, "whole"],
    ["State", (month) => badge(month.state)],
    ["Runs", runCount, "figure"],
    isLive && ["Complete", ({ complete }) => complete && [percent(complete), meter(complete.present, complete.expected)], "figure wide"],
    ["Load MWh", (month) => figure(month.mwh, 0), "figure wide"],
    ["$/MWh", (month) => figure(month.load_weighted_price, 4), "figure"],
    ["Next deadline", nextDeadline, "wide"],
  ];
  const topics = [
    ["Topic", (row) => code(row.topic)],
    ["Offsets", (row) => figure(row.offsets), "figure"],
    ["Not yet taken in", (row) => amount(String(row.lag)), "figure"],
  ];
  const empty = Object.keys(status.outages).length ? "No month can be read now." : "No month has data yet. Send some with trueup publish.";
  return [
    heading([], "Months"),
    status.cannot_bill && callout("bad", h("b", "No close can bill now. "), status.cannot_bill),
    card("State and load-weighted average", pagedTable(columns, months, { empty })),
    status.topics.length > 0 && card("Input", table(topics, status.topics)),
  ];
}

export async function deadlinesPage({ get, query }) {
  const due = ([name, [title]]) => [title, ({ deadlines }) => [h("span.day", dayName(deadlines[name].last_day)), " ", daysLeft(deadlines[name])]];
  const columns = [["Month", monthLink], ["State", (month) => badge(month.state), "wide"], ...Object.entries(DEADLINES).map(due)];
  return [
    heading([], "Deadlines"),
    h("div.stacked", card("Each ends at midnight, Eastern time", pagedTable(columns, await get(["months"], query), { empty: "No months." }))),
    h("ul.notes", Object.values(DEADLINES).map(([title, rule]) => h("li", h("b", `${title}. `), `${rule}.`))),
  ];
}

function runsTable(month) {
  const settled = month.runs.filter((run) => !run.blocked);
  const isLive = month.runs.some((run) => !run.folder);
  const changes = (run) => {
    const before = !run.blocked && settled.slice(0, settled.indexOf(run)).findLast((earlier) => earlier.view === run.view);
    return before && link(href([month.month, "differences"], { old: before.key, new: run.key }), `since ${before.label.replace(/^Run /, "run ")}`);
  };
  const columns = [
    ["Run", (run) => link(href([month.month, "runs", run.key, ...(run.blocked ? ["findings"] : [])]), run.label), "whole"],
    ["State", runBadge],
    ["Rules", (run) => run.rules_version, "figure"],
    month.runs.some((run) => run.view === "member") && ["View", viewName, "wide"],
    isLive ? ["Closed at", (run) => utcTime(run.at), "wide whole"] : ["Folder", (run) => code(run.folder), "wide path"],
    ["Lines", (run) => !run.blocked && figure(run.lines), "figure"],
    isLive && ["Issued", (run) => figure(run.issued), "figure wide"],
    ["Net $", (run) => figure(run.amount), "figure wide"],
    isLive && ["Net billed $", (run) => run.delta && amount(run.delta, signed(run.delta)), "figure wide"],
    ["Digest", (run) => run.digest && h("code", { title: run.digest }, run.digest.slice(0, 12)), "wide"],
    ["Changes", changes, "whole"],
    month.runs.some(request) && ["Request", (run) => h("div.long", request(run)), "wide"],
  ];
  const empty = month.state === "unknown" ? "No run can be read now." : `No run yet. Issue one with trueup close ${month.month}.`;
  return table(columns, month.runs.toReversed(), { empty });
}

export async function monthPage({ get }, name) {
  const month = await get(["months", name]);
  const last = month.runs.findLast((run) => !run.blocked);
  const blocked = month.runs.at(-1)?.blocked && month.runs.at(-1);
  const isLive = !month.runs[0]?.folder;
  const changed = month.changed_days.map((day) => Number(day.slice(8)));
  const deadlines = [
    ["What", ([kind]) => DEADLINES[kind][0]],
    ["Last day", ([, due]) => dayName(due.last_day)],
    ["Left", ([, due]) => daysLeft(due)],
    ["Rule", ([kind]) => muted(DEADLINES[kind][1]), "wide"],
  ];
  // A folder's hours have to be added up first, which this page does not wait for.
  const chart = isLive && card("The region, hour by hour", await unlessDown(get(["months", name, "hours"]), regionChart));
  return [
    monthHeading(month, "Overview"),
    blocked && callout("bad", h("b", "The last close was blocked, and billed nothing. "), link(href([name, "runs", blocked.key, "findings"]), "See the causes")),
    changed.length > 0 &&
      callout("warn", h("b", "Unbilled changes. "), `Inputs have changed since the last close on ${changed.length === 1 ? "day" : "days"} ${changed.join(", ")} (monthly events count on day 1). `, code(`trueup close ${name} --preview`), " prices them."),
    month.newer_rules && last?.run &&
      callout("info", h("b", `Rules version ${month.newer_rules} exists. `), `The month stays on version ${month.rules_version} until it is closed with --rules latest. `, code(`trueup close ${name} --rules latest --preview`), " shows what that would bill."),
    tiles(
      ["Load-weighted LMP", figure(month.load_weighted_price, 4), "$/MWh"],
      ["Load", !isZero(month.mwh) && figure(month.mwh, 0), "MWh"],
      ["Complete", month.complete && percent(month.complete), "of the values expected"],
      ["Statement", last && figure(last.lines), last && `lines in ${last.label.replace(/^Run /, "run ")}`],
      ["Net", last && dollars(last.amount), last && netRemark(last)],
    ),
    card("Runs", runsTable(month)),
    chart,
    card("Deadlines", table(deadlines, Object.entries(month.deadlines))),
  ];
}
