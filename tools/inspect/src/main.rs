//! `labeldex-inspect`.

fn main() {}
