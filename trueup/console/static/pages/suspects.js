import { href } from "../address.js";
import { priceChart } from "../charts.js";
import { badge, callout, card, choice, h, link, muted, pagedTable, searchBox, table, tiles } from "../elements.js";
import { dayName, dollars, figure, hourName, monthName } from "../figures.js";
import { heading } from "../frame.js";

const NAMED_IN_A_ROW = 3;
const EVIDENCE = { check_reading: "Check readings", bus_energy: "The estimate at its bus", edc_balance: "An EDC's balance" };

const metersOf = (suspect) => suspect.candidates ?? [suspect.meter];
const nameOf = (suspect) => (metersOf(suspect).length > NAMED_IN_A_ROW ? `One of ${metersOf(suspect).length} meters` : metersOf(suspect).join(" or "));
const state = (suspect) => (suspect.until ? badge("ended", "info") : badge("lasts", "bad"));
const lastDay = (month) => [dayName(month.last_day), " ", muted(month.last_day === month.file_by ? "to file" : "to claim")];
const eachMonth = (cell) => (suspect) => suspect.months.map((month) => h("div", cell(month)));

export async function suspectsPage({ get, query }) {
  const found = await get(["suspects"], query);
  const address = (suspect) => href(["suspects", "chart"], { meter: metersOf(suspect)[0], since: suspect.since, from: query.from });
  const columns = [
    ["Meter", (suspect) => [link(address(suspect), nameOf(suspect)), " ", state(suspect)]],
    ["What was seen", (suspect) => suspect.seen, "wide"],
    ["Since", (suspect) => hourName(suspect.since), "wide whole"],
    ["Month", eachMonth((month) => month.month), "whole"],
    ["MWh", eachMonth((month) => figure(month.mwh)), "figure"],
    ["Amount", eachMonth((month) => dollars(month.amount) || muted("no price")), "figure strong"],
  ];
  const without = found.meters - found.meters_with_evidence;
  return [
    heading([], "Suspect meters", muted("Readings that lastingly depart from their evidence")),
    found.months.length > 1 && h("div.tools.pick", choice("From", "from", found.months.map((month) => [month, monthName(month)]), found.from)),
    tiles(
      ["Suspects", figure(found.suspects), `${figure(found.lasting)} still faulty`],
      ["Meters with evidence", figure(found.meters_with_evidence), without ? `${figure(without)} more have none, and are not looked at` : "all that have readings"],
    ),
    card(["The most money first", searchBox("Search by meter")], pagedTable(columns, found, { empty: query.q ? "No suspect matches." : "No meter departs from its evidence." })),
  ];
}

function chart(suspect) {
  const isSum = suspect.candidates || suspect.evidence === "edc_balance";
  const points = suspect.hours.map((hour) => ({ ...hour, price: hour.read, running: hour.evidence, mwh: hour.difference }));
  const everyNthDay = Math.ceil(points.length / 24 / 6);
  const midnights = points.filter((point) => point.start.slice(11, 13) === "00").filter((_, n) => n % everyNthDay === 0);
  return priceChart(points, {
    id: "suspect-hours",
    title: "MWh by hour, as read and by the evidence",
    labels: { price: isSum ? "MWh metered in all" : "MWh read", running: "MWh by the evidence", mwh: "difference" },
    places: 3,
    name: (point) => hourName(point.start),
    tick: (point) => midnights.includes(point) && point.start.slice(5, 10),
    marked: (point) => point.faulty,
    chosen: (point) => point.start === suspect.since,
  });
}

export async function suspectPage({ get, query }) {
  const suspect = await get(["suspects", "hours"], query);
  const columns = [
    ["Month", (month) => monthName(month.month)],
    ["MWh", (month) => figure(month.mwh), "figure"],
    ["Amount", (month) => dollars(month.amount) || muted("no price"), "figure strong"],
    ["Last day", lastDay],
  ];
  return [
    heading([[href(["suspects"], { from: query.from }), "Suspect meters"]], nameOf(suspect), state(suspect)),
    callout("info", suspect.seen, suspect.candidates && h("div", muted(`The candidates: ${suspect.candidates.join(", ")}. The MWh are in the first one's direction.`))),
    tiles(
      ["Kind", suspect.kind, suspect.factor && `read / true = ${suspect.factor}`],
      ["Since", hourName(suspect.since), suspect.until && `until ${hourName(suspect.until)}`],
      ["Evidence", EVIDENCE[suspect.evidence]],
    ),
    card([`Against ${suspect.against}`, muted(`The faulty hours are shaded${suspect.is_cut_short ? ", and go on past the chart" : ""}`)], chart(suspect)),
    card(["Estimated corrections", muted("True less billed. Nothing is filed")], table(columns, suspect.months)),
  ];
}
