// Series created over time, as columns that choose which series count as new.

import { el } from "./dom.js";
import { DAY, compact, counted, duration, period, time } from "./format.js";
import { rove } from "./keys.js";
import { card, choices } from "./panel.js";
import { go, link } from "./state.js";

const LEAST_COLUMNS = 24;
const TICKS = 7;
const MONTH_AND_DAY = new Intl.DateTimeFormat("en", { month: "short", day: "numeric", timeZone: "UTC" });
const RANGES = new Map([["1d", DAY], ["7d", 7 * DAY], ["30d", 30 * DAY]]);

export const since = ({ range }) => (RANGES.has(range) ? Date.now() - RANGES.get(range) : "");

/** A round number at or above `number`, whose half is whole too. */
function ceiling(number) {
  const power = 10 ** Math.floor(Math.log10(number));
  return [1, 1.2, 1.6, 2, 3, 4, 6, 8, 10].map((n) => n * power).find((n) => n >= number && n % 2 === 0);
}

/** A few columns would be huge, so empty ones fill the chart. */
function columnsOf({ start, step, counts }, isFixedRange) {
  const padding = Array(Math.max(LEAST_COLUMNS - counts.length, 0)).fill(0);
  const padded = isFixedRange ? [...counts, ...padding] : [...padding, ...counts];
  const first = isFixedRange ? start : start - padding.length * step;
  return padded.map((series, at) => ({ series, from: first + at * step, to: first + (at + 1) * step - 1 }));
}

/** Marks the new series. The newest by order of creation are taken to be the latest by time. */
function markNew(columns, state, newSeries) {
  let left = newSeries;
  for (const column of columns.toReversed()) {
    column.isChosen = Boolean(state.from) && column.to >= state.from && column.from <= (state.to || Infinity);
    column.new = state.from ? column.series * column.isChosen : Math.min(left, column.series);
    left -= column.new;
  }
}

function ticks(columns, step) {
  const every = [1, 2, 3, 4, 6, 12, 24].find((every) => columns.length / every <= TICKS) ?? 24;
  const text = (from) => {
    const [date, clock] = time(from).split(" ");
    if (!/^\d{4}-/.test(date)) return "";
    if (step > 2 * DAY) return date;
    return clock === "00:00" ? MONTH_AND_DAY.format(from) : clock;
  };
  const tick = ({ from }, at) => {
    const number = Math.floor(from / step) / every;
    const title = () => el(number % 2 ? "span.minor" : "span", {}, text(from));
    return Number.isInteger(number) && el("span", { "--at": at / columns.length }, title());
  };
  return columns.map(tick);
}

function chart(timeline, state, newSeries) {
  const columns = columnsOf(timeline, RANGES.has(state.range));
  const top = ceiling(Math.max(...timeline.counts));
  const hint = "Click a column to see what grew then. Shift-click to extend.";
  const readout = el("p.readout", {}, hint);
  markNew(columns, state, newSeries);
  const draw = ({ series, from, to, isChosen, new: fresh }) => {
    if (!series) return el("span.column");
    const text = `${counted(series, "series")} first seen ${period(from, to + 1)}`;
    const show = () => (readout.textContent = text);
    const extend = (event) => {
      if (!event.shiftKey || !state.from) return;
      event.preventDefault();
      go(link({ from: Math.min(from, state.from), to: Math.max(to, state.to) }));
    };
    const attributes = {
      href: link({ from, to, newest: "" }),
      "aria-label": text,
      "aria-current": isChosen && "true",
      "data-place": `column ${from}`,
      "--size": series / top,
      "--new": fresh / series,
    };
    return el("a.column", { ...attributes, onclick: extend, onfocus: show, onpointerenter: show }, el("span.fill"));
  };
  const drawn = columns.map(draw);
  const links = drawn.filter((column) => column.href);
  rove(links, ["ArrowLeft", "ArrowRight"], links.at(-1));
  return [
    el(
      "div.timeline",
      {},
      el("div.scale", { "aria-hidden": "true" }, [top, top / 2, 0].map((mark) => el("span", {}, compact(mark)))),
      el("div.columns", { onpointerleave: () => (readout.textContent = hint) }, drawn),
      el("div.ticks", { "aria-hidden": "true" }, ticks(columns, timeline.step)),
    ),
    el("footer", {}, readout, el("p.legend.end", {}, el("span", {}, "other"), el("span.new", {}, "counted as new"))),
  ];
}

export function timelineCard(timeline, state, newSeries) {
  const ranges = ["", ...RANGES.keys()].map((range) => [range || "All", { range }, range === state.range]);
  const earlier = timeline.earlier ? `, after ${counted(timeline.earlier, "earlier series")}` : "";
  return card(
    "timeline",
    { title: "Series created", note: `per ${duration(timeline.step)}, UTC${earlier}`, tools: choices("Range", ranges) },
    timeline.counts.length ? chart(timeline, state, newSeries) : el("p.nothing", {}, "No series was created in this time."),
  );
}
