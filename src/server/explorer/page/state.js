// All that the page shows follows from the URL's fragment, so links, back and forward just work.

const KEYS = ["tenant", "selector", "view", "focus", "newest", "from", "to", "range", "top", "after", "stale"];

export function current() {
  const params = new URLSearchParams(location.hash.slice(1));
  return Object.fromEntries(KEYS.map((key) => [key, params.get(key) ?? ""]));
}

/** A link to the current state with `changes`. It starts at the first page unless they say. */
export function link(changes) {
  const state = { ...current(), after: "", ...changes };
  return `#${new URLSearchParams(KEYS.filter((key) => state[key] !== "").map((key) => [key, state[key]]))}`;
}

/** A link that keeps only where the data comes from. */
export function freshLink(changes = {}) {
  const { tenant, stale } = current();
  return link({ ...Object.fromEntries(KEYS.map((key) => [key, ""])), tenant, stale, ...changes });
}

export function refresh() {
  dispatchEvent(new HashChangeEvent("hashchange"));
}

export function go(href) {
  if (href === (location.hash || "#")) refresh();
  else location.hash = href;
}
