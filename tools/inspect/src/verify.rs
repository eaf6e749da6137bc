//! `labeldex-inspect verify`.

use labeldex_format::verify::{self, Fault};

use crate::output::{Cell, Output, note};
use crate::{Outcome, Place};

pub fn run(place: &Place, out: &mut Output) -> Outcome {
    let source = place.open()?;
    let (faults, remarks) = match source.single.as_ref().zip(source.files.first_key_value()) {
        Some((file, (&name, bytes))) => (verify::file(name, file, bytes.as_ref()), Vec::new()),
        None => verify::folder(&source.files),
    };
    out.met_damage = !faults.is_empty();
    for Fault { part, damage } in &faults {
        out.row(&[
            ("file", Cell::text(damage.file())),
            ("part", Cell::text(part)),
            ("offset", Cell::Count(damage.offset())),
            ("fault", Cell::text(damage.cause())),
        ])?;
    }
    out.flush()?;
    for remark in remarks {
        note(format_args!("note: {remark}"));
    }
    let path = place.path.display();
    if faults.iter().any(|fault| fault.damage.is_newer_version()) {
        note(format_args!("{path} needs a newer labeldex-inspect"));
    } else if faults.is_empty() {
        note(format_args!("{path} is sound"));
    } else {
        note(format_args!(
            "{path} is damaged; `labeldex repair` shows what can be saved"
        ));
    }
    Ok(())
}
