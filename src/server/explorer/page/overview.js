// The first view: what has grown, and where the cardinality is.

import { ask } from "./api.js";
import { bars } from "./bars.js";
import { el } from "./dom.js";
import { count, counted, labelText, pairText, percent, period, plain } from "./format.js";
import { card, choices, figures, noSeries } from "./panel.js";
import { NAME, equals, has, narrowed } from "./selector.js";
import { link } from "./state.js";
import { since, timelineCard } from "./timeline.js";

const DEFAULT_TOP = "8";
const DEFAULT_PERCENT = "10";
const KEEP_TIMELINE_MS = 60_000;

let kept = {};

/** For each kind of entry: its text, what it counts, and the link that narrows to it. */
function kinds(terms, focus) {
  const valueOf = (label) => ({
    noun: "series",
    text: labelText,
    href: (value) => narrowed(terms, equals(label, value), label === focus ? { focus: "" } : {}),
  });
  const isFixed = (label) => terms.some((term) => term.label === label && term.op === "=");
  return {
    labels: {
      noun: "value",
      text: labelText,
      href: (label) => (isFixed(label) ? link({ focus: label }) : narrowed(terms, has(label), { focus: label })),
    },
    names: valueOf(NAME),
    values: valueOf(focus),
    pairs: { noun: "series", text: (pair) => pairText(...pair), href: (pair) => valueOf(pair[0]).href(pair[1]) },
  };
}

/** `measure` is "all" or "new": the figure that ranks the entries and sizes their bars. */
function ranking(growth, kind, list, measure, heading) {
  const id = `${measure}-${list}`;
  const entries = growth[list][measure === "all" ? "byAll" : "byNew"].map((entry) => ({
    text: kind.text(entry.key),
    href: kind.href(entry.key),
    title: `${plain([entry.key].flat().join("="))}\n${counted(entry.all, kind.noun)}, ${count(entry.new)} new`,
    size: entry[measure],
    new: entry.new,
    remark: measure === "new" ? `of ${count(entry.all)}` : list !== "labels" && percent(entry.all, growth.series.all),
  }));
  return card(id, heading, bars(id, entries, measure === "new" ? "Nothing new here." : "These series have none."));
}

function verdict({ labels, series }, state, labelKind) {
  const which = state.from
    ? `the ${counted(series.new, "series")} first seen ${period(Number(state.from), Number(state.to || Infinity) + 1)}`
    : `the newest ${counted(series.new, "series")}`;
  const [first] = labels.byNew;
  if (!first) return series.new ? `No label gained a value in ${which}.` : "No series was first seen in the chosen time.";
  const label = el("a.culprit", { href: labelKind.href(first.key) }, labelText(first.key));
  return [label, " gained the most values: ", el("strong", {}, count(first.new)), `, in ${which}.`];
}

function windows(state) {
  const chosen = state.from ? null : state.newest || DEFAULT_PERCENT;
  const share = (newest) => [`Newest ${newest}%`, { newest, from: "", to: "" }, newest === chosen];
  return choices("New series", [...["1", "10", "50"].map(share), ...(state.from ? [["Chosen time", {}, true]] : [])]);
}

/**
 * A click on a column leaves the timeline as it is, and counting it again would take a core from
 * the growth. A refresh keeps the address, and so does count again.
 */
async function loadTimeline(state, signal) {
  const [scope, address] = [JSON.stringify([state.tenant, state.selector, state.range, state.stale]), location.hash];
  const isKept = state.from && kept.scope === scope && kept.address !== address && Date.now() < kept.until;
  if (!isKept) {
    const timeline = await ask("timeline", state, { since: since(state) }, { signal });
    kept = { scope, timeline, until: Date.now() + KEEP_TIMELINE_MS };
  }
  kept.address = address;
  return kept.timeline;
}

export async function overview(state, signal) {
  const { newest, from, to, focus } = state;
  const limit = state.top || DEFAULT_TOP;
  const [growth, timeline] = await Promise.all([
    ask("growth", state, { newest, from, to, focus, limit }, { signal }),
    loadTimeline(state, signal),
  ]);
  const { terms, series, nameCount, pairCount } = growth;
  if (!series.all) return { terms, body: noSeries(terms) };
  const kind = kinds(terms, focus);
  const rank = (list, measure, title, note, tools) => ranking(growth, kind[list], list, measure, { title, note, tools });
  const figure = (title, share) => [title, count(share.all), share.new > 0 && el("span.gain", {}, `${count(share.new)} new`)];
  const lengths = [DEFAULT_TOP, "25", "100"].map((top) => [`Top ${top}`, { top }, top === limit]);
  const close = el("a.end", { href: link({ focus: "" }) }, "Close");
  const body = [
    figures([
      ["Series", count(series.all), el("a", { href: link({ view: "series" }) }, "List them")],
      figure("Names", nameCount),
      ["Labels", count(growth.labelCount)],
      figure("Label pairs", pairCount),
    ]),
    focus && rank("values", "all", ["Values of ", labelText(focus)], "by series", close),
    timelineCard(timeline, state, series.new),
    el("div.heading", {}, el("h2", {}, "What grew"), el("p", { id: "verdict" }, verdict(growth, state, kind.labels)), windows(state)),
    el(
      "div.grid",
      {},
      rank("labels", "new", "Labels", "by new values"),
      rank("names", "new", "Names", "by new series"),
      rank("pairs", "new", "Pairs", "by new series"),
    ),
    el("div.heading", {}, el("h2", {}, "What is largest"), choices("Length", lengths)),
    el(
      "div.grid",
      {},
      rank("labels", "all", "Labels", "by values"),
      rank("names", "all", "Names", "by series"),
      rank("pairs", "all", "Pairs", "by series"),
    ),
  ];
  return { terms, body, summary: counted(series.all, "series") };
}
