// Every element is built here, from text nodes. Nothing is ever parsed as HTML.
import { changed, here } from "./address.js";
import { figure, isZero } from "./figures.js";

const TYPING_PAUSE_MS = 150;

export function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(element.style, value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat(Infinity).filter((child) => child !== false && child != null && child !== ""));
  return element;
}

/** h("td.figure", { title: "…" }, "1,200.00"). The attributes may be left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  return filled(element, children[0]?.constructor === Object ? children.shift() : {}, children);
}

export const link = (address, ...children) => h("a", { href: address }, ...children);
export const muted = (...children) => h("span.muted", ...children);
export const code = (text) => text && h("code", text);
export const callout = (tone, ...children) => h(`div.callout.${tone}`, ...children);
export const amount = (value, text = figure(value)) => (isZero(value) ? muted(text) : text);

const TONES = {
  good: ["closed", "billed", "stands", "falling"],
  bad: ["blocked", "block", "refused", "conflicting", "persistent"],
  warn: ["unbilled changes", "warning", "estimate", "rising", "gone"],
  info: ["open", "new"],
};
export function badge(text, tone = Object.keys(TONES).find((name) => TONES[name].includes(text))) {
  return text && h(`span.badge.${tone ?? ""}`, text);
}

export function card(title, ...children) {
  const [heading, ...tools] = [title].flat();
  return h("section.card", h("header", h("h2", heading), h("div.tools", tools)), children);
}

/** Each is a label, a value and a remark. Those with no value are left out. */
export function tiles(...all) {
  const tile = ([label, value, remark]) => h("div", h("dt", label), h("dd", value), remark && h("dd.remark", remark));
  return h("dl.tiles", all.filter(([, value]) => value).map(tile));
}

/** A column is a title, a function of the row, and classes: `figure`, and `wide` for what narrow screens omit. */
export function table(columns, rows, { empty = "Nothing here.", total } = {}) {
  if (!rows.length) return h("p.empty", empty);
  const shown = columns.filter(Boolean);
  const cells = (row) => h("tr", shown.map(([title, cell, kind]) => h("td", { class: kind, "data-title": title }, cell(row))));
  const head = h("tr", shown.map(([title, , kind]) => h("th", { class: kind, scope: "col" }, title)));
  return h("div.scroll", h("table", h("thead", head), h("tbody", rows.map(cells)), total && h("tfoot", cells(total))));
}

export function pagedTable(columns, page, options) {
  const { total, offset, limit, rows, shown = rows.length } = page;
  const last = Math.max(0, Math.ceil(total / limit) - 1) * limit;
  const step = (text, to, possible) =>
    h("a.button", { id: `page-${text}`, href: possible && changed({ offset: to || null }), "aria-disabled": !possible && "true" }, text);
  const pager = h(
    "nav.pager",
    { "aria-label": "Pages" },
    muted(rows.length ? `${figure(offset + 1)}–${figure(offset + shown)} of ${figure(total)}` : `${figure(total)} in all`),
    step("First", 0, offset > 0),
    step("Previous", Math.min(last, Math.max(0, offset - limit)), offset > 0),
    step("Next", offset + limit, offset + limit < total),
    step("Last", last, offset < last),
  );
  const past = offset > 0 && total > 0 ? { empty: "This page is past the end." } : {};
  return [table(columns, rows, { ...options, ...past }), (total > limit || offset > 0) && pager];
}

export function searchBox(label, name = "q") {
  let timer;
  const box = h("input", { id: name, type: "search", value: here().query[name], placeholder: label, "aria-label": label, autocomplete: "off" });
  const search = () => {
    if (!box.isConnected) return;
    history.replaceState(null, "", changed({ [name]: box.value }));
    dispatchEvent(new Event("searched"));
  };
  box.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(search, TYPING_PAUSE_MS);
  });
  return box;
}

const chosen = (name) => (event) => location.assign(changed({ [name]: event.target.value }));

/** The options are pairs of a value and its text. */
export function choice(label, name, options, value = here().query[name]) {
  const items = options.map(([option, text]) => h("option", { value: option, selected: option === value }, text));
  return h("label", label, h("select", { id: name, onchange: chosen(name) }, items));
}

export function numberBox(label, name, value) {
  return h("label", label, h("input.short", { id: name, inputmode: "decimal", value, onchange: chosen(name) }));
}

/** A filter that is in force, and a way to lift it. */
export function filterChip(name, text = here().query[name]) {
  return here().query[name] && h("a.button", { href: changed({ [name]: null }), title: "Lift this filter" }, text, " ×");
}

export function meter(part, whole) {
  const width = `${whole ? Math.min(100, (100 * part) / whole) : 0}%`;
  return h("span.meter", { "aria-hidden": "true" }, h("span", { style: { width } }));
}
