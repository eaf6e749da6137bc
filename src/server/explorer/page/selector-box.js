// The selector's input with its suggestions and its fault, and the conditions below it.

import { ask } from "./api.js";
import { completionAt } from "./completion.js";
import { byId, el, fill, say } from "./dom.js";
import { labelText, pairText, plain } from "./format.js";
import { NAME, quote, spell } from "./selector.js";
import { current, freshLink, go, link } from "./state.js";

const PAUSE = 80;
const MOST_SUGGESTIONS = 12;
const KINDS = new Map([["", "label"], [NAME, "name"]]);

const input = byId("selector");
const list = byId("suggestions");

/** What the open list holds: `{ completion, choices, active }`. */
let offer = null;
let pending = new AbortController();

function close() {
  pending.abort();
  offer = null;
  draw();
}

function draw() {
  const option = (choice, at) =>
    el(
      "li",
      { id: `suggestion-${at}`, role: "option", "aria-selected": String(at === offer.active), onclick: () => accept(at) },
      labelText(choice),
      el("span.muted", {}, KINDS.get(offer.completion.label) ?? "value"),
    );
  fill(list, offer?.choices.map(option));
  list.hidden = !offer;
  input.setAttribute("aria-expanded", String(Boolean(offer)));
  const active = list.children[offer?.active];
  active?.scrollIntoView({ block: "nearest" });
  if (active) input.setAttribute("aria-activedescendant", active.id);
  else input.removeAttribute("aria-activedescendant");
}

function suggest() {
  const completion = completionAt(input.value, input.selectionStart);
  if (!completion) return close();
  pending.abort();
  const { signal } = (pending = new AbortController());
  const { label, text, selector } = completion;
  // The old list stays until the new one comes, but must not be applied to the new text.
  if (offer) offer = offer.completion.label === label ? { ...offer, completion, active: -1 } : null;
  draw();
  setTimeout(async () => {
    const params = { label, text, limit: MOST_SUGGESTIONS };
    // An unfinished selector is often invalid, which is no reason to interrupt the typing.
    const reply = await ask("suggest", { ...current(), selector }, params, { signal }).catch(() => null);
    if (signal.aborted) return;
    const choices = reply?.suggestions.filter((choice) => label !== "" || choice !== NAME) ?? [];
    offer = choices.length ? { completion, choices, active: -1 } : null;
    draw();
  }, PAUSE);
}

function accept(at) {
  const { text, caret, goesOn } = offer.completion.apply(offer.choices[at]);
  input.value = text;
  input.setSelectionRange(caret, caret);
  close();
  if (goesOn) suggest();
}

/** A completion closes the quote and the brace, which people then type anyway. */
function typesOverClosing(key) {
  const { value, selectionStart: caret, selectionEnd } = input;
  const onlyClosingIsLeft = /^"?}$/.test(value.slice(caret));
  return onlyClosingIsLeft && caret === selectionEnd && key === value[caret] && !/[\\=~]/.test(value[caret - 1]);
}

function onKey(event) {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (event.isComposing) return;
  if (step && !offer) {
    suggest();
  } else if (step) {
    const length = offer.choices.length;
    offer.active = (Math.max(offer.active, -Math.max(step, 0)) + step + length) % length;
    draw();
  } else if (offer?.active >= 0 && (event.key === "Enter" || event.key === "Tab")) {
    accept(offer.active);
  } else if (offer?.completion.text && event.key === "Tab" && !event.shiftKey) {
    accept(0);
  } else if (typesOverClosing(event.key)) {
    input.selectionStart += 1;
    close();
  } else if (event.key === "Escape") {
    if (offer) close();
    else input.blur();
  } else {
    if (/^(ArrowLeft|ArrowRight|Home|End)$/.test(event.key)) close();
    return;
  }
  event.preventDefault();
}

export function startSelectorBox() {
  input.addEventListener("input", suggest);
  input.addEventListener("click", suggest);
  input.addEventListener("keydown", onKey);
  input.addEventListener("blur", close);
  // The input must keep the focus, or the list would close before the click.
  list.addEventListener("mousedown", (event) => event.preventDefault());
  byId("search").addEventListener("submit", (event) => {
    event.preventDefault();
    close();
    go(link({ selector: input.value.trim(), focus: "" }));
  });
}

let shown = null;

/** Leaves a draft alone, unless the selector has changed. */
export function showSelector(selector) {
  if (selector !== shown) {
    close();
    input.value = shown = selector;
  }
  input.removeAttribute("aria-invalid");
  say(byId("selector-fault"), null);
}

/** Shows `failure` at the input, with the caret at its place, if it is about the selector. */
export function showFault(failure) {
  const fault = /^invalid selector: line \d+, column (\d+): (.*)/s.exec(failure.message);
  if (!fault) return;
  const place = [...input.value].slice(0, fault[1] - 1).join("").length;
  say(byId("selector-fault"), `Column ${fault[1]}: ${plain(fault[2])}`);
  input.setAttribute("aria-invalid", "true");
  input.focus();
  input.setSelectionRange(place, place + 1);
}

export function showTerms(terms) {
  const chip = (term) => {
    const focus = term.label === current().focus ? { focus: "" } : {};
    const href = link({ selector: spell(terms.filter((other) => other !== term)), ...focus });
    const isName = term.label === NAME && term.op === "=";
    const text = term.group || isName ? labelText(term.group ?? term.value) : pairText(term.label, quote(term.value), term.op);
    const title = `Remove ${plain(spell([term]))}`;
    return el("li", {}, el("a.chip", { href, title, "aria-label": title }, el("span.clip", {}, text), el("span.cross", {}, "×")));
  };
  const clear = terms.length > 1 && el("li", {}, el("a", { href: freshLink({ view: current().view }) }, "Clear"));
  fill(byId("terms"), terms.map(chip), clear);
}
