// Turns label text, numbers and times into what a person reads.

import { el } from "./dom.js";

/** Characters that would reorder, break or hide in the text around them. */
export const UNPRINTABLE =
  /[\p{Cc}\u061c\u200b\u200e\u200f\u2028-\u202e\u2060-\u206f\ufeff\ufff9-\ufffb]/gu;

const MOST_CHARACTERS = 300;
const SHORT_ESCAPES = { "\n": "\\n", "\t": "\\t", "\r": "\\r" };

export const escape = (character) =>
  SHORT_ESCAPES[character] ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;

const shortened = (text) =>
  text.length > MOST_CHARACTERS ? `${text.slice(0, MOST_CHARACTERS)}…` : text;

/** Untrusted text, for where there can be no elements. */
export const plain = (text) => shortened(text).replace(UNPRINTABLE, escape);

/** Untrusted text, kept apart from its neighbours and with its escapes marked. */
export function labelText(text) {
  const pieces = shortened(text).split(new RegExp(`(${UNPRINTABLE.source})`, "u"));
  const show = (piece, at) => (at % 2 ? el("span.escape", {}, escape(piece)) : piece);
  return el("bdi.text", { dir: "ltr" }, pieces.map(show));
}

export const pairText = (label, value, op = "=") => [
  el("span.label", {}, labelText(label), op),
  labelText(value),
];

const GROUPED = new Intl.NumberFormat("en");
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const count = (number) => GROUPED.format(number);
export const compact = (number) => COMPACT.format(number);

export const counted = (number, noun) =>
  `${count(number)} ${noun}${number === 1 || noun.endsWith("series") ? "" : "s"}`;

/** Says 0% and 100% only when that is exact. */
export function percent(part, whole) {
  const rounded = whole ? Math.round((100 * part) / whole) : 0;
  if (rounded === 0 && part > 0) return "<1%";
  return rounded === 100 && part < whole ? ">99%" : `${rounded}%`;
}

export function bytes(number) {
  const power = Math.min(Math.floor(Math.log2(Math.max(number, 1)) / 10), 4);
  const unit = ["B", "KiB", "MiB", "GiB", "TiB"][power];
  return `${(number / 1024 ** power).toFixed(power ? 1 : 0)} ${unit}`;
}

export const HOUR = 3_600_000;
export const DAY = 24 * HOUR;

export function duration(milliseconds) {
  const units = [[DAY, "day"], [HOUR, "hour"], [60_000, "minute"], [1000, "second"], [1, "millisecond"]];
  const [length, unit] = units.find(([length]) => milliseconds % length === 0);
  return milliseconds === length ? unit : counted(milliseconds / length, unit);
}

/** In UTC, so that a shared link reads the same for everyone. */
export function time(milliseconds) {
  const date = new Date(milliseconds);
  if (Number.isNaN(date.getTime())) return milliseconds < 0 ? "the far past" : "the far future";
  return date.toISOString().replace("T", " ").replace(/(:00)?\.\d+Z$/, "");
}

/** From `start` up to `end`, with a shared date given once. */
export function period(start, end) {
  const [from, to] = [time(start), time(end)];
  const date = from.slice(0, from.indexOf(" ") + 1);
  return `${from} to ${date && to.startsWith(date) ? to.slice(date.length) : to} UTC`;
}
