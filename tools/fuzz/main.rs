//! One fuzzer for every target, since each more would be another long link. `TARGET` chooses.

#![no_main]

use std::sync::LazyLock;

static TARGET: LazyLock<fn(&[u8]) -> bool> = LazyLock::new(|| {
    let all = [
        labeldex::fuzz::TARGETS,
        labeldex_format::segment::fuzz::TARGETS,
    ]
    .concat();
    let wanted = std::env::var("TARGET").unwrap_or_default();
    let Some(&(_, target)) = all.iter().find(|(name, _)| *name == wanted) else {
        let names = Vec::from_iter(all.iter().map(|(name, _)| *name));
        eprintln!("set TARGET to one of: {}", names.join(" "));
        std::process::exit(2);
    };
    target
});

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&TARGET), |input: &[u8]| {
    TARGET(input);
});
