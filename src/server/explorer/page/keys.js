// The keyboard's shortcuts, and the help that lists them.

import { byId } from "./dom.js";

/** Makes `links` one stop for Tab, with the keys `back` and `on` moving among them. */
export function rove(links, [back, on], first = links[0]) {
  const choose = (chosen) => links.forEach((link) => (link.tabIndex = link === chosen ? 0 : -1));
  choose(first);
  links.forEach((link, at) => {
    link.addEventListener("focus", () => choose(link));
    link.addEventListener("keydown", (event) => {
      const next = { [back]: links[at - 1], [on]: links[at + 1], Home: links[0], End: links.at(-1) }[event.key];
      if (!next || event.altKey || event.metaKey) return;
      event.preventDefault();
      next.focus();
    });
  });
}

/** A link with `aria-keyshortcuts` is followed when its key is pressed. */
export function startKeys(reload) {
  const help = byId("help-dialog");
  const actions = { "/": () => byId("selector").focus(), "?": () => help.showModal(), r: reload };
  byId("help-button").addEventListener("click", actions["?"]);
  byId("help-close").addEventListener("click", () => help.close());
  addEventListener("keydown", (event) => {
    const isBusy = event.target.closest?.("input, select") || document.querySelector("dialog[open]");
    if (isBusy || event.ctrlKey || event.metaKey || event.altKey) return;
    const links = [...document.querySelectorAll("a[aria-keyshortcuts]")];
    const link = links.find((link) => link.getAttribute("aria-keyshortcuts") === event.key);
    const action = link ? () => link.click() : actions[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  });
}
