// Writes selectors. The server takes one apart into terms: `{ label, op, value }` or `{ group }`.

import { UNPRINTABLE, escape } from "./format.js";
import { link } from "./state.js";

export const NAME = "__name__";

export const isBareName = (name) => /^[a-zA-Z_:][\w:]*$/.test(name);

export const quote = (text) => `"${text.replace(/["\\]/g, "\\$&").replace(UNPRINTABLE, escape)}"`;

export const spellLabel = (label) => (/^[a-zA-Z_]\w*$/.test(label) ? label : quote(label));

export const equals = (label, value) => ({ label, op: "=", value });

export const has = (label) => ({ label, op: "!=", value: "" });

export function spell(terms) {
  if (terms.length === 1 && terms[0].group) return terms[0].group;
  const name = terms.find(({ label, op, value }) => label === NAME && op === "=" && isBareName(value));
  const matchers = terms
    .filter((term) => !term.group && term !== name)
    .map(({ label, op, value }) => spellLabel(label) + op + quote(value));
  const plain = (name?.value ?? "") + (matchers.length ? `{${matchers.join(", ")}}` : "");
  const groups = terms.filter((term) => term.group).map((term) => `(${term.group})`);
  return [plain, ...groups].filter(Boolean).join(" and ");
}

/** A link to `terms` and `added`, without the terms that `added` makes needless. */
export function narrowed(terms, added, changes = {}) {
  const isImplied = ({ label, op, value }) =>
    label === added.label && ((op === "!=" && value === "") || (op === added.op && value === added.value));
  return link({ selector: spell([...terms.filter((term) => !isImplied(term)), added]), ...changes });
}
