//! Kills a real process at random moments while it writes, flushes and merges.

use std::error::Error;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;

use labeldex::{Batch, Index, Options, SeriesKey};

/// Makes the test binary the writer, in the folder that it names.
const WRITER_FOLDER: &str = "LABELDEX_TEST_WRITER_FOLDER";
const BATCH: u64 = 10;

/// Series `n` gets id `n`. Prints the last id of each batch once it is acknowledged.
fn write_until_killed(folder: &str) -> Result<(), Box<dyn Error>> {
    let index = Options::new().head_size(2 << 10).open(folder)?;
    let mut last = index.reader("t").all().count()?;
    loop {
        let mut batch = Batch::new();
        for number in last + 1..=last + BATCH {
            batch.push("m", [("n", number.to_string())], 0)?;
        }
        last += index.get_or_create("t", &batch)?.created() as u64;
        println!("acknowledged {last}");
    }
}

#[test]
fn no_acknowledged_series_is_lost() -> Result<(), Box<dyn Error>> {
    if let Ok(folder) = std::env::var(WRITER_FOLDER) {
        return write_until_killed(&folder);
    }
    let (folder, mut rng) = (tempfile::tempdir()?, fastrand::Rng::with_seed(1));
    for _ in 0..100 {
        let mut writer = Command::new(std::env::current_exe()?)
            .args(["--exact", "no_acknowledged_series_is_lost", "--nocapture"])
            .env(WRITER_FOLDER, folder.path())
            .stdout(Stdio::piped())
            .spawn()?;
        let lines = BufReader::new(writer.stdout.take().ok_or("no pipe")?).lines();
        let mut acknowledged = lines
            .map_while(Result::ok)
            .filter_map(|line| line.split_once("acknowledged ")?.1.parse::<u64>().ok());
        let first = acknowledged.next();
        std::thread::sleep(Duration::from_micros(rng.u64(..8000)));
        writer.kill()?;
        writer.wait()?;
        let last = acknowledged.last().or(first).ok_or("the writer failed")?;

        // Read-only, so that the next writer has to recover by itself.
        let reader = Options::new().read_only(true).open(&folder)?.reader("t");
        let count = reader.all().count()?;
        assert!(count == last || count == last + BATCH, "{count} for {last}");
        let key = SeriesKey::new("m", [("n", last.to_string())])?;
        assert_eq!(reader.id_of(&key)?, Some(last));
    }
    for series in Index::open(&folder)?.reader("t").all().series()? {
        let series = series?;
        assert_eq!(series.key().get("n"), Some(&*series.id().to_string()));
    }
    Ok(())
}
