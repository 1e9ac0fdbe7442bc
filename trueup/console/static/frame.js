// What stands above a page's content: the way back, the title, and a month's tabs.
import { href } from "./address.js";
import { badge, h, link, muted } from "./elements.js";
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
    heading([["#/", "Months"]], monthName(month.month), badge(month.state), month.doubt && muted(month.doubt)),
    tabs(current, [["Overview", href([month.month])], ...views]),
  ];
}

export function runBadge(run) {
  if (run.blocked) return badge("blocked");
  if (run.run) return badge("billed");
  return badge(run.origin === "estimate" ? "estimate" : "not billed");
}

export const viewName = (run) => (run.view === "member" ? `Member's view: ${run.settings.members.join(", ")}` : "Whole market");

/** In the whole market's view everything else nets to zero. */
export const netRemark = (run) => (run.view === "member" ? "of the members' lines" : "the Schedule 9 cost");

/** Who asked for a close, and why. Both are anyone's text. */
export function request({ requested_by: who, reason }) {
  return (who || reason) && [who && h("span", "Requested by ", h("bdi", who), reason && ": "), reason && h("bdi", reason)];
}
