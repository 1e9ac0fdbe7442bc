import { changed, href } from "../address.js";
import { priceChart } from "../charts.js";
import { badge, callout, card, choice, h, link, muted, pagedTable, searchBox, table, tiles } from "../elements.js";
import { unlessDown } from "../failures.js";
import { dayName, dollars, figure, hourName } from "../figures.js";
import { heading, monthCrumbs, monthHeading } from "../frame.js";

const KINDS = { load: "Load buses", generator: "Generator buses", interface: "Interfaces" };
const ORDERS = [["", "Most MWh"], ["dearest", "Highest price"], ["cheapest", "Lowest price"], ["id", "Id"]];
const hourOf = (point) => hourName(point.start);
const everyFifthDay = (day) => Number(day.slice(8, 10)) % 5 === 1 && dayName(day.slice(0, 10)).split(", ")[1];

export function regionChart({ hours }) {
  const tick = ({ start }) => start.slice(11, 13) === "00" && everyFifthDay(start);
  return priceChart(hours, { title: "The region's load-weighted LMP and load by hour", name: hourOf, tick });
}

function nodesCard(month, nodes) {
  const columns = [
    ["Pnode", (node) => link(href([month, "node"], { pnode: node.pnode, kind: node.kind }), node.pnode)],
    ["Name", (node) => node.name],
    ["Kind", (node) => muted(node.kind), "wide"],
    ["EDC", (node) => node.edc, "wide"],
    ["Σ MWh", (node) => figure(node.mwh, 3), "figure wide"],
    ["Σ MWh × LMP, $", (node) => figure(node.cost, 2), "figure wide"],
    ["$/MWh", (node) => figure(node.price, 4), "figure"],
  ];
  const kinds = Object.entries(KINDS).map(([kind, text]) => [kind, `${text} (${figure(nodes.kinds[kind] ?? 0)})`]);
  return card(
    ["Pnodes", searchBox("Search by id, name or EDC"), choice("Kind", "kind", [["", "All"], ...kinds]), choice("Order", "order", ORDERS)],
    !nodes.names && callout("warn", "Names come from Kafka, which is unavailable. Search by id."),
    pagedTable(columns, nodes, { empty: "No pnode matches." }),
  );
}

export async function averagesPage({ get, query }, name) {
  const month = await get(["months", name]);
  const both = Promise.all([get(["months", name, "hours"]), get(["months", name, "nodes"], query)]);
  const show = ([hours, nodes]) => [card("The region, hour by hour", regionChart(hours)), nodesCard(name, nodes)];
  return [monthHeading(month, "Averages"), await unlessDown(both, show)];
}

function intervalChart(intervals, tick) {
  const points = intervals.map(({ start, mw, price }) => ({ start, price, mwh: mw }));
  const onTheHour = (point) => point.start.slice(14, 16) === "00" && tick(point);
  const options = { title: "LMP and MW by five-minute interval", name: hourOf, tick: onTheHour, labels: { price: "$/MWh", mwh: "MW" } };
  return [h("h3", "By five-minute interval"), priceChart(points, options), h("p.small.aside", "An hour with twelve readings and twelve prices costs Σ MW × LMP / 12.")];
}

function dayHours({ hours, intervals }) {
  const columns = [
    ["Hour beginning", (hour) => hourOf(hour).slice(11), "whole"],
    ["MWh", (hour) => figure(hour.mwh) || muted("missing"), "figure"],
    ["LMP, $/MWh", (hour) => figure(hour.price) || muted("missing"), "figure"],
    ["MWh × LMP, $", (hour) => figure(hour.cost, 2), "figure wide"],
  ];
  const tick = ({ start }) => Number(start.slice(11, 13)) % 4 === 0 && start.slice(11, 16);
  return [priceChart(hours, { title: "LMP and MWh by hour", name: hourOf, tick }), intervals.length > 0 && intervalChart(intervals, tick), table(columns, hours)];
}

export async function nodePage({ get, query }, month) {
  const node = await get(["months", month, "node"], query);
  const day = query.day ?? node.days.findLast((point) => point.price)?.day ?? node.days[0].day;
  const open = (point) => location.assign(changed({ day: point.day }));
  const chosen = (point) => point.day === day;
  const byDay = { id: "by-day", chosen, title: "Price and MWh by day", name: (point) => dayName(point.day), tick: (point) => everyFifthDay(point.day), open };
  const asked = get(["months", month, "node", "hours"], { pnode: node.pnode, kind: node.kind, day });
  return [
    heading([...monthCrumbs(month), [href([month, "averages"]), "Averages"]], node.name || `Pnode ${node.pnode}`, badge(node.kind), muted(`Pnode ${node.pnode}`, node.edc && `, in ${node.edc}`)),
    tiles(["Weighted-average LMP", figure(node.price), "$/MWh"], ["Σ MWh", figure(node.mwh, 3)], ["Σ MWh × LMP", dollars(figure(node.cost, 2))]),
    card(["By day", h("span.muted.wide", "Pick a day to see its hours")], priceChart(node.days, byDay)),
    card(["By hour", choice("Day", "day", node.days.map((point) => [point.day, dayName(point.day)]), day)], await unlessDown(asked, dayHours)),
  ];
}
