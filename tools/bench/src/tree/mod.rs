//! Graphite names: carbon ingest, memory and globs, beside graphite-web. Every answer is checked.

mod names;
mod report;

use std::ffi::OsStr;
use std::io::{BufWriter, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::process::Command;
use std::time::{Instant, SystemTime, UNIX_EPOCH};

use anyhow::{Result, ensure};
use clap::value_parser;
use serde::{Deserialize, Serialize};

use self::names::{Family, Names};
pub use self::report::Report;
use self::report::{Globs, Ingest};
use crate::failures::Failures;
use crate::net::{Client, Labeldex, Process, Request, free_address, poll, wait_until_idle};
use crate::plan::parse_count;
use crate::report::median;
use crate::site::{Site, peer_program};
use crate::usage::{MemoryWatch, cores, disk_bytes};
use crate::workload::random::stream;

#[derive(clap::Args, Serialize)]
pub struct Plan {
    /// How many names there are
    #[arg(long, default_value = "1m", value_parser = parse_count)]
    names: u64,
    /// What the names and globs are made from
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Timed globs of each family
    #[arg(long, default_value_t = 200, value_parser = value_parser!(u32).range(1..))]
    globs: u32,
    /// Run labeldex without files
    #[arg(long)]
    in_memory: bool,
    /// Also ask graphite-web, from $PEER_PROGRAMS, a tenth as many. It needs a file for each name
    #[arg(long)]
    graphite_web: bool,
}

pub fn run(plan: Plan, site: &Site, failures: &mut Failures) -> Result<Report> {
    let names = Names::new(plan.names, plan.seed);
    let folder = site.scratch_folder()?;
    let (ingest, mut globs) = measure_labeldex(&plan, site, &names, folder.path())?;
    let targets = report::targets(names.count(), &ingest, &globs);
    if plan.graphite_web {
        let peer = measure_graphite_web(&plan, &names, folder.path());
        globs.extend(failures.pass("graphite-web", peer));
    }
    Ok(Report {
        names: names.count(),
        cores: cores(),
        targets,
        ingest,
        globs,
        plan,
    })
}

fn measure_labeldex(
    plan: &Plan,
    site: &Site,
    names: &Names,
    folder: &Path,
) -> Result<(Ingest, Vec<Globs>)> {
    let (index, carbon) = (folder.join("index"), free_address()?);
    let listen = format!("--carbon-listen={carbon}");
    let flags: &[&OsStr] = match plan.in_memory {
        true => &[listen.as_ref(), "--in-memory".as_ref()],
        false => &[listen.as_ref(), "--data".as_ref(), index.as_ref()],
    };
    let server = Labeldex::spawn_with(site, flags, &folder.join("labeldex.log"))?.once_ready()?;
    let (http, memory) = (server.address, MemoryWatch::whole(server.process.id())?);

    let now = SystemTime::now().duration_since(UNIX_EPOCH)?.as_secs();
    let new_per_second = send(names, &server, carbon, now)?;
    let mut globs = vec![ask("as ingested", names, http, plan.seed, plan.globs)?];
    let known_per_second = send(names, &server, carbon, now + 1)?;
    let created = server.metric("labeldex_graphite_definitions_created_total")?;
    ensure!(
        created == names.count(),
        "{created} definitions were created"
    );
    wait_until_idle([&server.process])?;
    globs.push(ask("once idle", names, http, plan.seed, plan.globs)?);
    let ingest = Ingest {
        new_per_second,
        known_per_second,
        anonymous_bytes: memory.current()?,
        peak_anonymous_bytes: memory.peak()?,
        disk_bytes: disk_bytes(&index)?,
    };
    server.process.stop()?;
    Ok((ingest, globs))
}

fn measure_graphite_web(plan: &Plan, names: &Names, folder: &Path) -> Result<Globs> {
    write_names(names, "\n", std::fs::File::create(folder.join("names"))?)?;
    let (mut command, http) = (Command::new(peer_program("graphite-web")?), free_address()?);
    command.current_dir(folder).arg(http.port().to_string());
    let mut server = Process::spawn(&mut command, &folder.join("graphite-web.log"))?;
    server.wait_until_ready(http, "/tags")?;
    ask(
        "graphite-web",
        names,
        http,
        plan.seed,
        plan.globs.div_ceil(10),
    )
}

fn write_names(names: &Names, ending: &str, out: impl Write) -> Result<()> {
    let (mut out, mut text) = (BufWriter::with_capacity(256 << 10, out), String::new());
    for host in names.hosts() {
        text.clear();
        names.write_host(host, ending, &mut text);
        out.write_all(text.as_bytes())?;
    }
    Ok(out.flush()?)
}

/// Sends a point of each name over one connection. The rate is until all are on disk.
fn send(names: &Names, server: &Labeldex, carbon: SocketAddr, time: u64) -> Result<f64> {
    let received = || server.metric("labeldex_graphite_points_received_total");
    let (expected, start) = (received()? + names.count(), Instant::now());
    write_names(
        names,
        &format!(" 0.25 {time}\n"),
        TcpStream::connect(carbon)?,
    )?;
    poll(|| Ok(received()? >= expected))?;
    Ok(names.count() as f64 / start.elapsed().as_secs_f64())
}

/// Times `count` globs of each family, one at a time.
fn ask(
    title: &'static str,
    names: &Names,
    http: SocketAddr,
    seed: u64,
    count: u32,
) -> Result<Globs> {
    #[derive(Deserialize)]
    struct Expanded {
        results: Vec<String>,
    }
    let (mut client, mut families) = (Client::connect(http)?, Vec::new());
    for family in Family::ALL {
        let (mut times, mut sizes) = (Vec::new(), Vec::new());
        for number in 0..count {
            let rng = &mut stream(seed, family.title(), number.into());
            let (glob, expected) = names.question(family, rng);
            let request = Request::get("/metrics/expand", &[("query", &glob)]);
            let start = Instant::now();
            let reply = client.send(&request)?;
            times.push(start.elapsed().as_secs_f64() * 1e3);
            let found = serde_json::from_slice::<Expanded>(reply)?.results;
            ensure!(found == expected, "{title}: {glob} gives the wrong paths");
            sizes.push(found.len() as f64);
        }
        families.push(report::Family {
            name: family.title(),
            results: median(sizes)?,
            median_milliseconds: median(times)?,
        });
    }
    Ok(Globs { title, families })
}
