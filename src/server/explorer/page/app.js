// Starts the page, and draws the view that the URL names whenever that changes.

import { Failure } from "./api.js";
import { byId, el, fill } from "./dom.js";
import { plain } from "./format.js";
import { startKeys } from "./keys.js";
import { overview } from "./overview.js";
import { failed, staleBanner } from "./panel.js";
import { plan } from "./plan.js";
import { showFault, showSelector, showTerms, startSelectorBox } from "./selector-box.js";
import { series } from "./series.js";
import { askForToken, forgetSession, loadSession, startSession } from "./session.js";
import { current, freshLink, link } from "./state.js";
import { storage } from "./storage.js";
import { startTheme } from "./theme.js";

/** A view's `load` gives its `body`, the selector's `terms`, and a `summary` for screen readers. */
const VIEWS = [
  { view: "", title: "Overview", load: overview },
  { view: "series", title: "Series", load: series },
  { view: "plan", title: "Plan", load: plan },
  { view: "storage", title: "Storage", load: storage },
];

const main = byId("view");
const tabs = VIEWS.map(({ title }, at) => el("a", { "aria-keyshortcuts": at + 1 }, title));
let loading = new AbortController();
let drawnPage = "";

function showFrame(state, chosen) {
  VIEWS.forEach(({ view }, at) => {
    tabs[at].href = link({ view });
    tabs[at].setAttribute("aria-current", VIEWS[at] === chosen ? "page" : "false");
  });
  byId("home").href = freshLink();
  document.title = [plain(state.selector), chosen.title, "labeldex"].filter(Boolean).join(" · ");
  showSelector(state.selector);
}

/** Replaces the view. The focus moves to the element that takes the place of the one it was on. */
function draw(state, body, summary) {
  const [hadFocus, place] = [main.contains(document.activeElement), document.activeElement?.dataset.place];
  fill(main, state.stale && staleBanner(), body);
  if (hadFocus) {
    const same = [...main.querySelectorAll("[data-place]")].find((element) => element.dataset.place === place);
    (same ?? main).focus({ preventScroll: true });
  }
  const page = JSON.stringify([state.tenant, state.selector, state.view, state.focus, state.after]);
  if (page !== drawnPage) scrollTo(0, 0);
  drawnPage = page;
  byId("announcement").textContent = summary ?? "";
  main.setAttribute("aria-busy", "false");
}

async function render() {
  loading.abort();
  const { signal } = (loading = new AbortController());
  const chosen = VIEWS.find(({ view }) => view === current().view) ?? VIEWS[0];
  main.setAttribute("aria-busy", "true");
  showFrame(current(), chosen);
  try {
    await loadSession(signal);
    showFrame(current(), chosen);
    const { terms, body, summary } = await chosen.load(current(), signal);
    if (signal.aborted) return;
    showTerms(terms);
    draw(current(), body, summary);
  } catch (failure) {
    if (signal.aborted) return;
    // Stops the view's other request, and asks for the tenants again next time.
    loading.abort();
    forgetSession();
    showTerms([]);
    draw(current(), failed(failure));
    showFault(failure);
    if (failure.status === 401) askForToken();
    if (!(failure instanceof Failure)) throw failure;
  }
}

fill(byId("tabs"), tabs);
startTheme();
startSession();
startSelectorBox();
startKeys(() => {
  forgetSession();
  render();
});
addEventListener("hashchange", render);
render();
