// Picks the page for the address, draws it, and keeps the health of the servers in view.
import { here, href } from "./address.js";
import { Refusal, ask } from "./api.js";
import { badge, callout, filled, h, muted } from "./elements.js";
import { SERVERS, failurePage, tokenPage } from "./failures.js";
import { counted, figure } from "./figures.js";
import { averagesPage, nodePage } from "./pages/averages.js";
import { completenessPage } from "./pages/completeness.js";
import { differencesPage, revisedFactsPage } from "./pages/differences.js";
import { explanationPage, linePage } from "./pages/explanation.js";
import { deadlinesPage, monthPage, monthsPage } from "./pages/months.js";
import { rejectsPage } from "./pages/rejects.js";
import { reverseFlowsPage } from "./pages/reverse-flows.js";
import { findingsPage, runPage, statementPage } from "./pages/runs.js";
import { suspectPage, suspectsPage } from "./pages/suspects.js";

// Each * is handed to the page.
const PAGES = [
  ["", monthsPage],
  ["deadlines", deadlinesPage],
  ["suspects", suspectsPage],
  ["suspects/chart", suspectPage],
  ["reverse-flows", reverseFlowsPage],
  ["rejects", rejectsPage],
  ["lines/*", linePage],
  ["*", monthPage],
  ["*/completeness", completenessPage],
  ["*/averages", averagesPage],
  ["*/node", nodePage],
  ["*/differences", differencesPage],
  ["*/differences/facts", revisedFactsPage],
  ["*/runs/*", runPage],
  ["*/runs/*/findings", findingsPage],
  ["*/runs/*/statement", statementPage],
  ["*/runs/*/lines/*", explanationPage],
];
const FOLLOW_THE_WORKERS = [monthsPage, monthPage, completenessPage, averagesPage, rejectsPage];
const HEALTH_EVERY_MS = 5000;
const WITHOUT = {
  kafka: "Running averages and completeness are as Redis last had them. Runs that are loaded can still be read.",
  redis: "There are no running averages, completeness or unbilled changes. Runs and statements are not affected.",
};

const byId = (id) => document.getElementById(id);
const main = byId("page");
const fill = (element, ...children) => (element.replaceChildren(), filled(element, {}, children));
let drawing = new AbortController();
let shown = { view: null, page: null, outages: "[]" };

function route(parts) {
  for (const [pattern, page] of PAGES) {
    const wanted = pattern.split("/").filter(Boolean);
    if (wanted.length === parts.length && wanted.every((part, n) => part === "*" || part === parts[n])) {
      return [page, parts.filter((_, n) => wanted[n] === "*")];
    }
  }
  throw new Refusal(404, { error: "The console has no page at this address.", unknown: "page" });
}

function showLoading({ loading, done, total }) {
  fill(byId("loading"), h("span", `${loading}…`), h("progress", total ? { value: done, max: total } : {})).hidden = false;
}

async function draw(cause = "address") {
  drawing.abort();
  const { signal } = (drawing = new AbortController());
  const { parts, query } = here();
  const onLoading = cause === "refresh" ? null : (state) => signal.aborted || showLoading(state);
  main.ariaBusy = String(cause !== "refresh");
  let content, page;
  try {
    let named;
    [page, named] = route(parts);
    content = await page({ query, get: (path, parameters) => ask(path, parameters, { signal, onLoading }) }, ...named);
  } catch (error) {
    content = error.status === 401 ? tokenPage(() => (draw(), showHealth())) : failurePage(error);
    page = null;
    if (!(error instanceof Refusal)) reportError(error);
  }
  if (signal.aborted || !content || (cause === "refresh" && isInUse())) return;
  const view = JSON.stringify([parts, query.path]);
  put(content, cause, view !== shown.view);
  Object.assign(shown, { view, page });
}

function put(content, cause, isAnotherPage) {
  const focused = document.activeElement;
  fill(main, content).ariaBusy = "false";
  byId("loading").hidden = true;
  const twin = focused.id && !focused.isConnected && byId(focused.id);
  if (cause === "search" && twin) {
    // The box itself is kept, with whatever has been typed since.
    twin.replaceWith(focused);
    focused.focus({ preventScroll: true });
  } else if (isAnotherPage) {
    if (shown.view) main.focus({ preventScroll: true });
    scrollTo(0, 0);
  } else if (twin) {
    twin.focus({ preventScroll: true });
    if (twin.closest(".pager")) twin.closest(".card").scrollIntoView();
  }
  byId("token")?.focus();
  document.title = `${main.querySelector("h1").textContent} · Trueup`;
  const sections = [...byId("sections").children];
  const current = sections.find((a) => a.hash === `#/${here().parts[0]}`) ?? sections[0];
  for (const section of sections) section.ariaCurrent = section === current ? "page" : null;
}

function isInUse() {
  return Boolean(main.querySelector(":focus, .plot:hover, a:hover")) || !getSelection().isCollapsed;
}

function healthBadges(status) {
  if (status.source === "folders") return badge("Folders");
  const down = Object.keys(status.outages);
  if (down.length) return down.map((server) => badge(`${SERVERS[server]} unavailable`, "bad"));
  if (!status.workers) return badge("No worker is running", "warn");
  const lag = status.topics.reduce((sum, topic) => sum + topic.lag, 0);
  const workers = counted(status.workers, "worker");
  if (status.cannot_bill) return badge(`${workers}, cannot bill`, "bad");
  if (status.caught_up) return badge(`${workers}, caught up`, "good");
  return badge(`${workers}, ${lag ? `${figure(lag)} behind` : "adding up"}`, "info");
}

async function showHealth() {
  let status;
  try {
    status = await ask(["status"]);
  } catch (error) {
    fill(byId("health"), error.status === 401 ? badge("Locked") : badge("Console stopped", "bad"));
    return;
  }
  fill(byId("health"), healthBadges(status));
  const outages = JSON.stringify(Object.keys(status.outages));
  if (outages !== shown.outages) {
    const told = ([server, cause]) => callout("bad", h("b", `${SERVERS[server]} is unavailable. `), Object.keys(status.outages).length === 1 && WITHOUT[server], h("div", muted(cause)));
    fill(byId("outages"), Object.entries(status.outages).map(told));
  }
  const follows = status.source === "live" && FOLLOW_THE_WORKERS.includes(shown.page);
  if (main.ariaBusy === "false" && (follows || outages !== shown.outages)) draw("refresh");
  shown.outages = outages;
}

async function watchHealth() {
  if (!document.hidden) await showHealth();
  setTimeout(watchHealth, HEALTH_EVERY_MS);
}

addEventListener("hashchange", () => draw());
addEventListener("searched", () => draw("search"));
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input, select") || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  (main.querySelector("input[type=search]") ?? byId("find-line").line).focus();
});
byId("skip").addEventListener("click", () => main.focus());
byId("find-line").addEventListener("submit", (event) => {
  event.preventDefault();
  const line = event.target.line.value.trim();
  if (line) location.assign(href(["lines", line]));
  event.target.reset();
});

const root = document.documentElement;
root.dataset.theme = localStorage.getItem("theme") ?? "";
byId("theme").addEventListener("click", () => {
  const now = root.dataset.theme || (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
  localStorage.setItem("theme", (root.dataset.theme = now === "dark" ? "light" : "dark"));
});

draw();
watchHealth();
