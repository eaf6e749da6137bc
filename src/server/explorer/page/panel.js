// The pieces that all views share: cards, figures, choices, and the empty and error states.

import { el } from "./dom.js";
import { labelText, plain } from "./format.js";
import { askForToken, knownTenants } from "./session.js";
import { current, freshLink, link, refresh } from "./state.js";

export const card = (id, { title, note, tools }, ...body) =>
  el(
    "section.card",
    { id },
    el("header", {}, el("h2", {}, title), note && el("p.muted", {}, note), tools),
    body,
  );

/** Each figure is `[title, value, remark]`. */
export const figures = (list) =>
  el(
    "dl.figures",
    {},
    list.map(([title, value, remark]) =>
      el("div", {}, el("dt", {}, title), el("dd", {}, value, remark && el("small", {}, remark))),
    ),
  );

/** Each choice is `[text, changes to the state, whether it is the current one]`. */
export const choices = (title, list) =>
  el(
    "nav.choices",
    { "aria-label": title },
    list.map(([text, changes, isCurrent]) =>
      el("a", { href: link(changes), "aria-current": isCurrent && "true", "data-place": `${title} ${text}` }, text),
    ),
  );

const notice = (kind, title, text, ...actions) =>
  el(
    `section.notice.${kind}`,
    { role: kind === "error" && "alert" },
    el("h2", {}, title),
    el("p", {}, text),
    el("div.buttons", {}, actions),
  );

export function noSeries(terms) {
  if (terms.length) {
    const advice = "Remove a condition, or check its spelling. A regex must match the whole value.";
    const all = el("a.button", { href: freshLink({ view: current().view }) }, "Show all series");
    return notice("empty", "No series match", advice, all);
  }
  const others = knownTenants().filter((tenant) => tenant !== current().tenant).slice(0, 5);
  const advice = [
    "Point Prometheus's remote write at ", el("code", {}, "api/v1/write"), " on this server, or InfluxDB clients at ",
    el("code", {}, "write"), ". Series show here as soon as they are written.",
  ];
  const open = (tenant) => el("a.button", { href: freshLink({ tenant }) }, "Open ", labelText(tenant));
  return notice("empty", "This tenant has no series", advice, others.map(open));
}

const TITLES = {
  0: "The server does not answer",
  400: "The server cannot read this request",
  401: "A token is needed",
  403: "This is not permitted",
  503: "The server cannot answer now",
};

export function failed({ status, message }) {
  if (message.startsWith("invalid selector")) {
    const all = el("a.button", { href: link({ selector: "" }) }, "Show all series");
    return notice("error", "The selector is not valid", "Correct it above, and press Enter.", all);
  }
  const button = (text, onclick) => el("button", { type: "button", onclick }, text);
  const text = status === 401 ? "This server shows its series only to those with a token." : plain(message);
  return notice(
    status === 401 ? "locked" : "error",
    TITLES[status] ?? "Something went wrong",
    text.replace(/^./, (first) => first.toUpperCase()),
    status === 401 || status === 403 ? button("Enter a token", askForToken) : button("Try again", refresh),
    status === 400 && el("a.button", { href: freshLink() }, "Start afresh"),
    status === 503 && [
      !current().stale && el("a.button", { href: link({ stale: "true" }) }, "Read this node's own copy"),
      el("a.button", { href: link({ view: "storage" }) }, "See its state"),
    ],
  );
}

export const staleBanner = () =>
  el(
    "p.banner",
    {},
    "This is one node's own copy, which may lack the latest writes. ",
    el("a", { href: link({ stale: "" }) }, "Read the latest"),
  );
