//! Writes the state of a cluster for programs and for people.

use crate::cluster::Report;
use crate::syntax::json;

fn number_or(number: Option<u64>, none: &str) -> String {
    number.map_or(none.into(), |number| number.to_string())
}

pub(super) fn json(report: &Report) -> String {
    let string = |text: Option<&String>| {
        let mut out = Vec::new();
        match text {
            Some(text) => json::push_string(&mut out, text),
            None => out.extend(b"null"),
        }
        String::from_utf8_lossy(&out).into_owned()
    };
    let members = report.members.iter().map(|member| {
        format!(
            r#"{{"node":{},"address":{},"role":"{}","lag":{},"silent_ms":{},"problem":{}}}"#,
            member.node,
            string(Some(&member.address)),
            member.role.name(),
            number_or(member.lag, "null"),
            number_or(member.silent_millis, "null"),
            string(member.problem.as_ref()),
        )
    });
    format!(
        "{{\"cluster\":{},\"seen_by\":{},\"leader\":{},\"term\":{},\"last_index\":{},\
         \"committed_index\":{},\"applied_index\":{},\"problem\":{},\"members\":[{}]}}\n",
        string(report.cluster.as_ref()),
        report.node,
        number_or(report.leader, "null"),
        report.term,
        report.last_index,
        report.committed_index,
        report.applied_index,
        string(report.problem.as_ref()),
        Vec::from_iter(members).join(","),
    )
}

pub(super) fn text(report: &Report) -> String {
    let mut lines = Vec::new();
    if let Some(cluster) = &report.cluster {
        let (node, term, committed) = (report.node, report.term, report.committed_index);
        lines.push(format!(
            "cluster {cluster} as node {node} sees it: term {term}, {committed} entries committed"
        ));
    }
    lines.extend(report.problem.clone());
    let width = report.members.iter().map(|member| member.address.len());
    let width = width.max().unwrap_or(0);
    let mut row = |[node, address, role, lag, heard, problem]: [&str; 6]| {
        let row =
            format!("{node:<4}  {address:<width$}  {role:<7}  {lag:>6}  {heard:>10}  {problem}");
        lines.push(row.trim_end().into());
    };
    if !report.members.is_empty() {
        row(["node", "address", "role", "lag", "heard", ""]);
    }
    for member in &report.members {
        let leads = report.leader == Some(member.node);
        let heard = member.silent_millis.filter(|_| !leads);
        row([
            &member.node.to_string(),
            &member.address,
            if leads { "leader" } else { member.role.name() },
            &number_or(member.lag, "-"),
            &heard.map_or("-".into(), |ms| format!("{:.1}s ago", ms as f64 / 1000.0)),
            member.problem.as_deref().unwrap_or_default(),
        ]);
    }
    lines.join("\n") + "\n"
}
