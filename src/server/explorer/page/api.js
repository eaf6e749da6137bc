// Calls the server. Paths are relative to this file, so the page works behind a prefix.

import { remembered } from "./dom.js";

const ROOT = new URL("../../", import.meta.url);

export const token = remembered("sessionStorage", `labeldex token ${ROOT.pathname}`);

/** A status of 0 means that there was no reply. */
export class Failure extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** A header holds bytes. The browser would trim spaces, and so name another tenant. */
function headerValue(what, text) {
  if (/^ | $|[\0-\x1f\x7f]/.test(text)) {
    throw new Failure(400, `a ${what} with outer spaces or control characters cannot be sent in a header`);
  }
  return Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join("");
}

async function request(path, { tenant, secret = token.get(), ...options }) {
  const headers = {};
  if (secret) headers.Authorization = `Bearer ${headerValue("token", secret)}`;
  if (tenant) headers["X-Scope-OrgID"] = headerValue("tenant", tenant);
  let response, text;
  try {
    response = await fetch(new URL(path, ROOT), { headers, cache: "no-store", ...options });
    text = await response.text();
  } catch {
    throw new Failure(0, "check that it is running, and that the network reaches it");
  }
  if (!response.ok) throw new Failure(response.status, text.trim());
  return text;
}

function parse(text) {
  try {
    return JSON.parse(text);
  } catch {
    throw new Failure(502, "the reply is not JSON: is a proxy answering in the server's place?");
  }
}

/** Asks one of the explorer's routes about the tenant and selector of `state`. */
export function ask(route, { tenant, selector = "", stale = "" }, params = {}, options = {}) {
  const body = new URLSearchParams({ selector, stale, ...params });
  return request(`-/explorer/api/${route}`, { method: "POST", body, tenant, ...options }).then(parse);
}

export const askCluster = (options) => request("-/cluster", options).then(parse);

/** Fails with the reason if the node cannot serve. */
export const checkReady = (options) => request("-/ready", options);
