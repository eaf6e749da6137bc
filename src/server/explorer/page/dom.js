// Builds elements. A string only ever becomes a text node or an attribute's value.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/**
 * `tag` may carry classes, as in "a.bar.chosen". An attribute named `on…` is a listener, and one
 * named `--…` a CSS variable. Absent attributes and children are skipped.
 */
export function el(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  element.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    if (value === undefined || value === null || value === false) continue;
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (key.startsWith("--")) element.style.setProperty(key, value);
    else element.setAttribute(key, value);
  }
  element.append(...present(children));
  return element;
}

export function fill(element, ...children) {
  element.replaceChildren(...present(children));
}

/** Shows `message` in `element`, or hides it if there is none. */
export function say(element, message) {
  element.textContent = message ?? "";
  element.hidden = !message;
}

/** Each column is its title, or `{ number: title }` if it is to be aligned as figures are. */
export function table(columns, rows) {
  const kind = (at) => (columns[at].number ? ".number" : "");
  const head = columns.map((title, at) => el(`th${kind(at)}`, { scope: "col" }, title.number ?? title));
  const body = rows.map((row) => el("tr", {}, row.map((cell, at) => el(`td${kind(at)}`, {}, cell))));
  return el("div.scroll", {}, el("table", {}, el("thead", {}, el("tr", {}, head)), el("tbody", {}, body)));
}

/** The browser's storage, which it may refuse: values then last as long as the page. */
export function remembered(storage, key) {
  let value = null;
  try {
    value = window[storage].getItem(key);
  } catch {
    // There is nothing to recall.
  }
  return {
    get: () => value,
    set(next) {
      value = next;
      try {
        if (next === null) window[storage].removeItem(key);
        else window[storage].setItem(key, next);
      } catch {
        // It is still held above.
      }
    },
  };
}
