//! `labeldex cluster`.

use std::io::Write;
use std::path::PathBuf;

use clap::{Args, Subcommand};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::failure::Outcome;
use super::http::Client;
use super::output::{self, Output, Style, note};
use crate::Options;
use crate::cluster::parse_peer;
use crate::model::printable_lines;

#[derive(Subcommand)]
pub(super) enum Cluster {
    /// Show the members, their roles and their lag
    Status(Remote),
    /// Add a running node, or change a member's address or role
    Add {
        /// Its number, and its address for other nodes
        #[arg(value_name = "ID=HOST:PORT", value_parser = checked_peer)]
        peer: String,
        /// It serves requests, but does not vote
        #[arg(long)]
        learner: bool,
        #[command(flatten)]
        remote: Remote,
    },
    /// Remove a member
    Remove {
        /// Its number
        #[arg(value_name = "ID")]
        node: u64,
        #[command(flatten)]
        remote: Remote,
    },
    /// Move the leadership to another voter
    Transfer {
        /// Its number [default: the voter that is most up to date]
        #[arg(value_name = "ID")]
        node: Option<u64>,
        #[command(flatten)]
        remote: Remote,
    },
    /// After a majority is lost for good, make a stopped member's folder a single node's
    Recover {
        /// The member's folder
        #[arg(long, value_name = "DIR")]
        data: PathBuf,
    },
}

#[derive(Args)]
pub(super) struct Remote {
    #[command(flatten)]
    client: Client,
    #[command(flatten)]
    output: Output,
}

fn checked_peer(text: &str) -> crate::Result<String> {
    parse_peer(text).map(|_| text.into())
}

impl Cluster {
    pub(super) fn run(self) -> Outcome {
        match self {
            Self::Status(remote) => remote.call("GET", "", ""),
            Self::Add {
                peer,
                learner,
                remote,
            } => {
                let peer = utf8_percent_encode(&peer, NON_ALPHANUMERIC);
                remote.call("POST", "/add", &format!("&peer={peer}&learner={learner}"))
            }
            Self::Remove { node, remote } => {
                remote.call("POST", "/remove", &format!("&node={node}"))
            }
            Self::Transfer { node, remote } => {
                let node = node.map(|node| format!("&node={node}"));
                remote.call("POST", "/transfer", &node.unwrap_or_default())
            }
            Self::Recover { data } => {
                Options::new().create(false).leave_cluster(&data)?;
                note(format_args!(
                    "{} is a single node's folder now. Serve it alone, or found a new cluster \
                     with it, giving every other node an empty folder",
                    data.display()
                ));
                Ok(())
            }
        }
    }
}

impl Remote {
    fn call(&self, method: &str, action: &str, params: &str) -> Outcome {
        let style = match self.output.style {
            Style::Text => "text",
            Style::Json => "json",
        };
        let path = format!("/-/cluster{action}?output={style}{params}");
        let (status, body) = self.client.open(method, &path, "")?;
        let body = self.client.text_of(body)?;
        let body = printable_lines(&body);
        if status == 202 {
            note("the change is accepted, and completes once the node has caught up");
        }
        output::print(|out| Ok(out.write_all(body.as_bytes())?))
    }
}
