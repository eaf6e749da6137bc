// The matching series, a page at a time.

import { ask } from "./api.js";
import { el, table } from "./dom.js";
import { count, counted, labelText, pairText, time } from "./format.js";
import { rove } from "./keys.js";
import { card, noSeries } from "./panel.js";
import { NAME, equals, narrowed } from "./selector.js";
import { link } from "./state.js";

const PAGE = 50;
const MOST_LABELS = 100;

/** The server pages forward only, so each page's start is kept under that of the next. */
const previousPages = new Map();

function row({ id, name, labels, firstSeen, lastSeen }, terms) {
  const narrow = (kind, label, value, text) => el(`a.${kind}`, { href: narrowed(terms, equals(label, value)) }, text);
  const links = [
    ...(name ? [narrow("name", NAME, name, labelText(name))] : []),
    ...labels.slice(0, MOST_LABELS).map(([label, value]) => narrow("pair", label, value, pairText(label, value))),
  ];
  rove(links, ["ArrowLeft", "ArrowRight"]);
  const more = labels.length > MOST_LABELS && el("span.muted", {}, `and ${count(labels.length - MOST_LABELS)} more`);
  return [el("div.series", {}, links, more), el("time", {}, time(firstSeen)), el("time", {}, time(lastSeen)), String(id)];
}

function pager(state, next) {
  const place = (after) => JSON.stringify([state.tenant, state.selector, after]);
  if (next) previousPages.set(place(next), state.after);
  const button = (text, after, key) =>
    typeof after === "string"
      ? el("a.button", { href: link({ after }), "aria-keyshortcuts": key, "data-place": text }, text)
      : el("span.button", { "aria-disabled": "true" }, text);
  return el(
    "nav.buttons.end",
    { "aria-label": "Pages" },
    button("First", state.after ? "" : null),
    button("Previous", previousPages.get(place(state.after)), "p"),
    button("Next", next, "n"),
  );
}

export async function series(state, signal) {
  const page = await ask("series", state, { after: state.after, limit: PAGE }, { signal });
  const { terms, skipped } = page;
  if (!page.count) return { terms, body: noSeries(terms) };
  const title = counted(page.count, "series");
  const note = page.series.length ? `${count(skipped + 1)} to ${count(skipped + page.series.length)}` : "none after this point";
  const columns = ["Series", "First seen, UTC", "Last seen, UTC", { number: "Id" }];
  const rows = table(columns, page.series.map((one) => row(one, terms)));
  const footer = page.series.length > 10 && el("footer", {}, pager(state, page.next));
  return { terms, summary: `${title}, ${note}`, body: card("series", { title, note, tools: pager(state, page.next) }, rows, footer) };
}
