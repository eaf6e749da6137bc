// This node's segments and compaction, and the cluster.

import { ask, askCluster } from "./api.js";
import { el, table } from "./dom.js";
import { bytes, count, counted, plain } from "./format.js";
import { card, figures } from "./panel.js";

const badge = (tone, text) => el(`span.badge.${tone}`, {}, text);
const problem = (text) => text && el("p.fault", {}, plain(text));

function partsCard(parts) {
  const most = Math.max(...parts.map((part) => part.rows), 1);
  const row = ({ segment, bytes: size, rows, deleted, matches }) => [
    segment ? el("code", {}, segment) : "Head, in memory",
    el("span.track", { "--size": rows / most, "--new": rows && matches / rows }, el("span.fill")),
    count(rows),
    count(matches),
    count(deleted),
    segment ? bytes(size) : "",
  ];
  const columns = ["Part", "Share", ...["Rows", "Selected", "Deleted", "Size"].map((number) => ({ number }))];
  const body = parts.length ? table(columns, parts.map(row)) : el("p.nothing", {}, "Nothing has been written yet.");
  return card("parts", { title: "Segments", note: "of all tenants, the oldest first" }, body);
}

function compactionCard({ failure, merging, flushes, merges, failures }) {
  const state = failure ? badge("bad", "Failing") : merging ? badge("busy", "Merging") : badge("good", "Idle");
  const done = `${count(flushes)} ${flushes === 1 ? "flush" : "flushes"}, ${counted(merges, "merge")} and ${counted(failures, "failure")} since this node started.`;
  return card("compaction", { title: "Compaction", tools: state }, el("p", {}, done), problem(failure && `It is being retried: ${failure}`));
}

function membersTable({ members, leader }) {
  const row = ({ node, address, role, lag, silent_ms: silence, problem: trouble }) => [
    String(node),
    el("code", {}, plain(address)),
    [badge(node === leader ? "good" : "idle", node === leader ? "leader" : role), problem(trouble)],
    lag === null ? "" : count(lag),
    silence === null || node === leader ? "" : `${(silence / 1000).toFixed(1)} s ago`,
  ];
  return table(["Node", "Address", "Role", { number: "Entries behind" }, { number: "Heard" }], members.map(row));
}

/** `own` is what this node knows. Only operators get `overview`, the leader's account. */
function clusterCard(own, overview) {
  if (!own) {
    return card("cluster", { title: "Cluster", tools: badge("idle", "Single node") }, el("p", {}, "This server is in no cluster."));
  }
  const isWell = own.hasLeader && !overview?.problem;
  const state = isWell ? badge("good", own.leads ? "Leading" : "Following") : badge("bad", own.hasLeader ? "Impaired" : "No leader");
  const account = `This is node ${own.node} of ${own.members}, in term ${own.term}. It has applied ${count(own.applied)} of ${count(own.committed)} committed entries.`;
  return card(
    "cluster",
    { title: "Cluster", tools: state },
    el("p", {}, account),
    problem(overview?.problem),
    overview ? overview.members && membersTable(overview) : el("p.muted", {}, "A token with the admin role in every tenant also shows the members."),
  );
}

export async function storage(state, signal) {
  // It describes this node, and matters most when the cluster cannot answer.
  const reply = await ask("storage", { ...state, stale: "true" }, {}, { signal });
  const asProblem = (failure) => ({ problem: failure.message });
  const overview = reply.cluster && reply.isOperator ? await askCluster({ signal }).catch(asProblem) : null;
  const segments = reply.parts.filter((part) => part.segment);
  const total = (parts, key) => parts.reduce((sum, part) => sum + part[key], 0);
  const [size, flushed] = [total(segments, "bytes"), total(segments, "rows")];
  const body = [
    figures([
      ["Segments", count(segments.length), counted(flushed, "row")],
      ["On disk", bytes(size), flushed > 0 && `${(size / flushed).toFixed(1)} B a row`],
      ["Rows in memory", count(total(reply.parts, "rows") - flushed), `${bytes(reply.logBytes)} of log`],
      ["Deleted rows", count(total(reply.parts, "deleted")), "until a merge"],
    ]),
    partsCard(reply.parts),
    compactionCard(reply),
    clusterCard(reply.cluster, overview),
  ];
  return { terms: reply.terms, body };
}
