import { changed } from "../address.js";
import { callout, card, code, filterChip, h, link, muted, pagedTable, searchBox, table } from "../elements.js";
import { unlessDown } from "../failures.js";
import { counted, figure } from "../figures.js";
import { heading } from "../frame.js";

function record(reject) {
  const about = [counted(reject.size, "byte"), reject.encoding === "base64" && "not UTF-8, so shown as base64", reject.truncated && "only the start is shown"];
  const payload = reject.original === null ? h("div", muted("No value: a tombstone.")) : h("pre", reject.original);
  return [h("div", reject.reason), payload, h("div.small", about.filter(Boolean).join(", "))];
}

function show(answer) {
  if (answer.source === "folders") {
    return callout("info", "A folder has no rejects: trueup settle stops at a bad record, and names its file and line. Start the console without --from to see the live system's.");
  }
  if (!answer.kept) return card("Records", h("p.empty", "No record has been rejected."));
  const groups = [
    ["Topic", (group) => code(group.topic), "wide whole"],
    ["Cause", (group) => link(changed({ topic: group.topic, cause: group.cause }), group.cause)],
    ["Records", (group) => figure(group.records), "figure"],
  ];
  const columns = [["Place", (reject) => code(`${reject.topic}/${reject.partition}, offset ${reject.offset}`), "whole"], ["Reason and record", record]];
  return [
    answer.only_latest && callout("info", `These are the latest ${figure(answer.kept)}. `, code("trueup rejects"), " reads them all."),
    card("The commonest causes", table(groups, answer.groups)),
    h("div.stacked", card(["Records, latest first", filterChip("topic"), filterChip("cause", "One cause"), searchBox("Search reasons and records")], pagedTable(columns, answer, { empty: "No record matches." }))),
    h("ul.notes", h("li", code("trueup rejects --export FILE"), " writes them out, to be mended and published again.")),
  ];
}

export async function rejectsPage({ get, query }) {
  return [heading([], "Rejects", muted("Input records that are not valid events")), await unlessDown(get(["rejects"], query), show)];
}
