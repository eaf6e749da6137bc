// Works out what can be completed at the caret of an unfinished selector.

import { NAME, isBareName, quote, spellLabel } from "./selector.js";

const TOKEN = /"(?:[^"\\]|\\.?)*"?|'(?:[^'\\]|\\.?)*'?|`[^`]*`?|[\w:]+|=~|![=~]|#.*|\S/g;
const OPERATOR = /^(=~?|![=~])$/;
const CLOSED_STRING = /^(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`)$/;

const isString = (text) => /^["'`]/.test(text);
const isWord = (text) => /^[\w:]/.test(text);

function unquoted(text) {
  if (!isString(text)) return text;
  const inner = text.slice(1, CLOSED_STRING.test(text) ? -1 : undefined);
  const undo = (_, hex, other) =>
    hex ? String.fromCharCode(parseInt(hex, 16)) : ({ n: "\n", t: "\t", r: "\r" }[other] ?? other);
  return text[0] === "`" ? inner : inner.replace(/\\(?:u([\da-f]{4})|(.?))/gi, undo);
}

/** The word or string that the caret is in, which may be empty, and the tokens before it. */
function around(text, caret) {
  const tokens = [...text.slice(0, caret).matchAll(TOKEN)];
  const last = tokens.at(-1);
  const isOpen = last && (isWord(last[0]) || (isString(last[0]) && !CLOSED_STRING.test(last[0])));
  const isInside = isOpen && last.index + last[0].length === caret;
  const start = isInside ? tokens.pop().index : caret;
  const whole = isInside ? text.slice(start).match(TOKEN)[0] : "";
  // An unclosed string would swallow all that follows it.
  const end = isString(whole) && !CLOSED_STRING.test(whole) ? caret : start + whole.length;
  return { before: tokens.map((token) => token[0]), start, end };
}

/**
 * Null, or what to ask the server for (`label`, `text`, `selector`) and an `apply` that gives the
 * text and caret once a suggestion is chosen.
 */
export function completionAt(text, caret) {
  const { before, start, end } = around(text, caret);
  const [typed, rest, previous] = [unquoted(text.slice(start, caret)), text.slice(end), before.at(-1) ?? "("];
  const completion = (label, selector, spell) => ({
    label,
    selector,
    text: typed,
    apply(choice) {
      const [left, right = ""] = spell(choice);
      const head = text.slice(0, start) + left;
      return { text: head + right + rest, caret: head.length, goesOn: label === "" };
    },
  });
  const brace = before.lastIndexOf("{");
  if (brace <= before.lastIndexOf("}")) {
    if (!/^(\(|and|or)$/i.test(previous)) return null;
    return completion(NAME, "", (name) => [isBareName(name) ? name : `{${quote(name)}}`]);
  }
  const name = /^(and|or)$/i.test(before[brace - 1]) ? "" : (before[brace - 1] ?? "");
  const finished = before.slice(brace + 1, Math.max(before.lastIndexOf(","), brace));
  const selector = `${isWord(name) ? name : ""}{${finished.join(" ")}}`;
  const closing = /^[^{]*}/.test(rest) ? "" : "}";
  if (previous === "{" || previous === ",") {
    const hasOperator = /^\s*[=!]/.test(rest);
    return completion("", selector, (label) =>
      hasOperator ? [spellLabel(label)] : [`${spellLabel(label)}="`, `"${closing}`],
    );
  }
  if (!OPERATOR.test(previous) || before.length < brace + 3) return null;
  const literal = (value) => (previous.endsWith("~") ? value.replace(/[\\.+*?()|[\]{}^$]/g, "\\$&") : value);
  return completion(unquoted(before.at(-2)), selector, (value) => [quote(literal(value)), closing]);
}
