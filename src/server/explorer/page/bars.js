// A ranking as horizontal bars, each of them a link.

import { el } from "./dom.js";
import { count } from "./format.js";
import { rove } from "./keys.js";

/**
 * Each entry has `text`, `href`, `title`, its `size`, and how much of that is `new`. `remark`
 * follows the figure.
 */
export function bars(id, entries, whenEmpty) {
  if (!entries.length) return el("p.nothing", {}, whenEmpty);
  const longest = Math.max(...entries.map((entry) => entry.size));
  const links = entries.map((entry, at) =>
    el(
      "a.bar",
      {
        href: entry.href,
        title: entry.title,
        "data-place": `${id} ${at}`,
        "--size": entry.size / longest,
        "--new": entry.new / entry.size,
      },
      el("span.clip", {}, entry.text),
      el("span.figure", {}, count(entry.size), entry.remark && el("small", {}, entry.remark)),
      el("span.track", {}, el("span.fill")),
    ),
  );
  rove(links, ["ArrowUp", "ArrowDown"]);
  return el("ol.bars", {}, links.map((link) => el("li", {}, link)));
}
