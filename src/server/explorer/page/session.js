// The token, and the choice of tenant.

import { ask, token } from "./api.js";
import { byId, el, fill, say } from "./dom.js";
import { plain } from "./format.js";
import { current, freshLink, go, link, refresh } from "./state.js";

const dialog = byId("token-dialog");
const select = byId("tenant");

let session = null;

// A cluster without a leader must still get a page, to show what is wrong.
const askSession = (options) => ask("session", { stale: "true" }, {}, options);

export const knownTenants = () => session?.tenants ?? [];

export function forgetSession() {
  session = null;
}

/** Learns which tenants there are, and turns to one of them if the default is not among them. */
export async function loadSession(signal) {
  showTenants();
  session ??= await askSession({ signal });
  const { tenant, tenants, hasTokens, version } = session;
  if (!current().tenant && tenants.length && !tenants.includes(tenant)) {
    history.replaceState(null, "", link({ tenant: tenants[0], after: current().after }));
  }
  byId("token-button").hidden = !hasTokens;
  byId("version").textContent = `labeldex ${version}`;
  showTenants();
}

function showTenants() {
  const chosen = current().tenant || session?.tenant;
  const tenants = [...new Set([...knownTenants(), chosen])].filter(Boolean);
  fill(select, tenants.map((tenant) => el("option", { value: tenant }, plain(tenant))));
  select.value = chosen;
  select.parentElement.hidden = !chosen;
}

export function askForToken() {
  byId("token-button").hidden = false;
  if (dialog.open) return;
  byId("token-forget").hidden = !token.get();
  say(byId("token-fault"), null);
  dialog.showModal();
}

function useToken(secret) {
  token.set(secret);
  dialog.close();
  forgetSession();
  refresh();
}

export function startSession() {
  select.addEventListener("change", () => {
    const { selector, view } = current();
    go(freshLink({ tenant: select.value, selector, view }));
  });
  byId("token-button").addEventListener("click", askForToken);
  byId("token-cancel").addEventListener("click", () => dialog.close());
  byId("token-forget").addEventListener("click", () => useToken(null));
  dialog.addEventListener("close", () => byId("token-form").reset());
  byId("token-form").addEventListener("submit", async (event) => {
    event.preventDefault();
    const secret = byId("token").value.trim();
    try {
      await askSession({ secret });
      useToken(secret);
    } catch (failure) {
      const isUnknown = failure.status === 401;
      say(byId("token-fault"), isUnknown ? "The server does not know this token." : plain(failure.message));
      byId("token").select();
    }
  });
}
