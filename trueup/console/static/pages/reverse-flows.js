import { href } from "../address.js";
import { badge, callout, card, choice, h, link, muted, numberBox, pagedTable, searchBox, tiles } from "../elements.js";
import { figure, monthName } from "../figures.js";
import { heading } from "../frame.js";

export async function reverseFlowsPage({ get, query }) {
  const report = await get(["reverse-flows"], query);
  const node = (bus) => {
    const month = bus.months.findLast((period) => period.hours_seen)?.period;
    return month ? link(href([month, "node"], { pnode: bus.pnode, kind: "load" }), bus.pnode) : bus.pnode;
  };
  const mwh = (period) => figure(period.mwh, 3) || muted("no data");
  const columns = [
    ["Load bus", node],
    ["Name", (bus) => [bus.name, " ", bus.persistent && badge("persistent")]],
    ["EDC", (bus) => bus.edc, "wide whole"],
    ["Hours", (bus) => figure(bus.quarter.hours), "figure"],
    ["MWh", (bus) => mwh(bus.quarter), "figure strong"],
    ["Largest", (bus) => figure(bus.quarter.largest_mwh, 3), "figure wide"],
    ...report.months.map((month, n) => [monthName(month).slice(0, 3), (bus) => mwh(bus.months[n]), "figure wide"]),
    [report.earlier[0], (bus) => mwh(bus.earlier[0]), "figure wide"],
    ["Trend", (bus) => badge(bus.trend), "wide"],
  ];
  const quarter = choice("Quarter", "quarter", report.quarters.map((name) => [name, name]), report.quarter);
  const isWhole = report.rows.every((bus) => bus.persistent !== null);
  return [
    heading([], "Reverse flows", muted("Load buses that inject energy (Manual 28, 3.5)")),
    h("div.tools.pick", quarter, numberBox("Injecting more than, MWh", "threshold", report.threshold), numberBox("Persistent from this share of hours", "share", report.share)),
    report.notes.length > 0 && callout("info", `${report.notes.join(". ")}.`),
    tiles(
      ["Buses", figure(report.buses), "injected in this quarter or the one before"],
      ["Persistent", isWhole ? figure(report.persistent) : "Not known", isWhole ? "candidates for a generator bus" : "it takes all three months"],
    ),
    card([`Injected in ${report.quarter}`, searchBox("Search by id, name or EDC")], pagedTable(columns, report, { empty: query.q ? "No bus matches." : "No load bus injected energy." })),
  ];
}
