// What stands above a page's content: the way back, the title, and a month's tabs.
import { href } from "./address.js";
import { badge, h, link } from "./elements.js";
import { monthName } from "./figures.js";

/** The crumbs are pairs of an address and a text. */
export function heading(crumbs, title, ...beside) {
  const way = crumbs.length > 0 && h("nav.crumbs", { "aria-label": "Breadcrumbs" }, crumbs.map(([to, text]) => link(to, text)));
  return [way, h("div.title", h("h1", title), beside)];
}

export function tabs(current, all) {
  const tab = ([text, to]) => h("a", { href: to, "aria-current": text === current && "page" }, text);
  return h("nav.tabs", { "aria-label": "Views" }, all.filter(Boolean).map(tab));
}

export const monthCrumbs = (month) => [["#/", "Months"], [href([month]), monthName(month)]];
export const runLabel = (key) => (/^\d+$/.test(key) ? `Run ${key}` : key);
export const runCrumbs = (month, run) => [...monthCrumbs(month), [href([month, "runs", run]), runLabel(run)]];

export function monthHeading(month, current) {
  const views = ["Completeness", "Averages", "Differences"].map((view) => [view, href([month.month, view.toLowerCase()])]);
  return [
    heading([["#/", "Months"]], monthName(month.month), badge(month.state)),
    tabs(current, [["Overview", href([month.month])], ...views]),
  ];
}

export const runBadge = (run) => badge(run.blocked ? "blocked" : run.run ? "billed" : run.origin === "estimate" ? "estimate" : "not billed");
