// How the server finds the selector's series, step by step.

import { ask } from "./api.js";
import { el, table } from "./dom.js";
import { bytes, count, labelText } from "./format.js";
import { card, figures } from "./panel.js";

const NARROWING = /^\s+(.*): (\d+) -> (\d+) rows(?: by (.*))?$/s;
const ID_RUNS = /^\s+(.*): ()(\d+) ids by (.*)$/s;

/** The server gives a line for each segment or head, and below it, indented, one for each step. */
function byPart(lines) {
  const parts = [];
  for (const line of lines) {
    if (line.startsWith(" ")) parts.at(-1)?.steps.push(line);
    else parts.push({ title: /^[^,:]*/.exec(line)[0], remark: /: (.+)/.exec(line)?.[1], steps: [] });
  }
  return parts;
}

function stepRow(line) {
  const [, step = line.trim(), before, after, method] = NARROWING.exec(line) ?? ID_RUNS.exec(line) ?? [];
  const kept = Number(before) > 0 && el("span.track", { "--size": after / before, "--new": 0 }, el("span.fill"));
  return [labelText(step), method, before && count(before), after && count(after), kept];
}

function partCard({ title, remark, steps }) {
  const columns = ["Step", "By", { number: "Rows before" }, { number: "Rows after" }, "Kept"];
  const heading = { title: title.replace(/^./, (first) => first.toUpperCase()), note: remark ?? (!steps.length && "every row matches") };
  return card(null, heading, steps.length > 0 && el("div.steps", {}, table(columns, steps.map(stepRow))));
}

export async function plan(state, signal) {
  const reply = await ask("plan", state, {}, { signal });
  const parts = byPart(reply.steps);
  const advice = parts.length
    ? "Each segment and head is asked alone, starting with the matcher that looks cheapest there."
    : "No segment or head holds this tenant, so there was nothing to do.";
  const body = [
    figures([
      ["Series found", count(reply.results), `in ${(reply.seconds * 1000).toFixed(2)} ms`],
      ["Postings read", count(reply.postingsRead)],
      ["Rows tested", count(reply.rowsTested)],
      ["Values tested", count(reply.valuesTested), `${bytes(reply.valueBytesSearched)} searched`],
    ]),
    el("div.heading", {}, el("h2", {}, "Steps"), el("p.muted", {}, advice)),
    parts.map(partCard),
  ];
  return { terms: reply.terms, body };
}
