// This node's segments and compaction, and the cluster.

import { ask, askCluster, checkReady } from "./api.js";
import { el, table } from "./dom.js";
import { bytes, count, counted, plain } from "./format.js";
import { card, figures } from "./panel.js";

const badge = (tone, text) => el(`span.badge.${tone}`, {}, text);
const problem = (text) => text && el("p.fault", {}, plain(text));

function partsCard(parts) {
  const most = Math.max(...parts.map((part) => part.rows), 1);
  const row = ({ segment, bytes: size, rows, deleted, matches }) => [
    segment ? el("code", {}, segment) : "Head, in memory",
    el("span.track", { "--size": rows / most, "--selected": rows && matches / rows }, el("span.fill")),
    count(rows),
    count(matches),
    count(deleted),
    segment ? bytes(size) : "",
  ];
  const columns = ["Part", "Selected and other rows", ...["Rows", "Selected", "Deleted", "Size"].map((number) => ({ number }))];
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

/** Only operators get the leader's account of the members. */
async function clusterCard({ cluster: own, isOperator }, signal) {
  const show = (state, ...body) => card("cluster", { title: "Cluster", tools: state }, body);
  if (!own) return show(badge("idle", "Single node"), el("p", {}, "This server is in no cluster."));
  const asProblem = (failure) => ({ problem: failure.message });
  // A leader that has lost its majority may still call itself one.
  const [readiness, overview] = await Promise.all([
    checkReady({ signal }).then(() => ({}), asProblem),
    isOperator ? askCluster({ signal }).catch(asProblem) : {},
  ]);
  const progress = `It has applied ${count(own.applied)} of ${count(own.committed)} committed entries.`;
  return show(
    readiness.problem ? badge("bad", "Not ready") : badge("good", own.leads ? "Leading" : "Following"),
    el("p", {}, `This is node ${own.node}, among ${counted(own.members, "member")}, in term ${own.term}. ${progress}`),
    problem(readiness.problem ?? overview.problem),
    overview.members && membersTable(overview),
    !isOperator && el("p.muted", {}, "A token with the admin role in every tenant also shows the members."),
  );
}

export async function storage(state, signal) {
  // It describes this node, and matters most when the cluster cannot answer.
  const reply = await ask("storage", { ...state, stale: "true" }, {}, { signal });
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
    await clusterCard(reply, signal),
  ];
  return { terms: reply.terms, body };
}
