// What a page says when it gets no answer.
import { changed, here, href } from "./address.js";
import { ask } from "./api.js";
import { callout, h, link } from "./elements.js";
import { heading } from "./frame.js";

export const SERVERS = { kafka: "Kafka", redis: "Redis" };

/** This page's address, with `other` in place of what was unknown. */
function instead(what, other) {
  const { parts, query } = here();
  if (parts[0] === "lines") return what === "line" ? href(["lines", other]) : href(what === "run" ? [parts[1].slice(0, 7), "runs", other] : [other]);
  if (what === "changed line") return href([parts[0], "differences"], { old: query.old, new: query.new });
  if (what === "run" && parts[1] !== "runs") return href([parts[0], "runs", other]);
  const place = { month: 0, run: 2, line: 4 }[what];
  return place === undefined ? changed({ [what]: other }) : href(parts.with(place, other), { ...query, offset: null, path: null });
}

export function failure(error) {
  const { unknown, nearest = [], outage } = error.details ?? {};
  if (outage) return callout("bad", h("b", `This needs ${SERVERS[outage]}, which cannot be read. `), "It will appear once that is back.");
  if (!nearest.length) return callout(unknown ? "info" : "bad", error.message);
  const said = error.message.slice(0, error.message.lastIndexOf(" The nearest: "));
  return callout("warn", said, " The nearest:", h("ul.nearest", nearest.map((other) => h("li", link(instead(unknown, other), other)))));
}

export function failurePage(error) {
  const { unknown, outage } = error.details ?? {};
  const title = unknown ? `No such ${unknown}` : outage ? `${SERVERS[outage]} is unavailable` : "This cannot be shown";
  return [heading([["#/", "Months"]], title), failure(error)];
}

/** For one part of a page: if its server is down, the rest is still shown. */
export async function unlessDown(answer, show) {
  try {
    return show(await answer);
  } catch (error) {
    if (!error.details?.outage) throw error;
    return failure(error);
  }
}

export function tokenPage(onAdmitted) {
  const box = h("input", { id: "token", type: "password", autocomplete: "current-password", required: true });
  const said = h("p.wrong", { role: "alert" });
  async function submit(event) {
    event.preventDefault();
    // A header holds bytes, and the server reads them as UTF-8.
    const bytes = String.fromCharCode(...new TextEncoder().encode(box.value));
    try {
      await ask(["session"], {}, { headers: { Authorization: `Bearer ${bytes}` } });
      onAdmitted();
    } catch (error) {
      said.textContent = error.status === 401 ? "That is not the token." : error.message;
    }
  }
  const about = h("p.muted", "It is the TRUEUP_CONSOLE_TOKEN that the console was started with.");
  return h("form.card.token", { onsubmit: submit }, h("h1", "This console needs its token"), about, h("label", "Token", box), h("button", "Open"), said);
}
