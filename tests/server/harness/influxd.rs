//! A real InfluxDB, on loopback and reporting nothing.

use super::{Peer, folder_with, free_address, peer};

/// `data` is added to the settings of that section.
pub fn influxd(data: &str) -> Peer {
    let (http, rpc) = (free_address(), free_address());
    // Debian's build and upstream's spell the reporting switch differently.
    let settings = format!(
        r#"reporting-enabled = false
reporting-disabled = true
bind-address = "{rpc}"
[meta]
dir = "meta"
[data]
dir = "data"
wal-dir = "wal"
{data}
query-log-enabled = false
[monitor]
store-enabled = false
[http]
bind-address = "{http}"
log-enabled = false
"#
    );
    let mut command = peer("influxd");
    command.args(["run", "-config", "influxd.toml"]);
    Peer::start(
        folder_with(&[("influxd.toml", &settings)]),
        &mut command,
        http,
        "/ping",
    )
}
