//! Compiles the .proto files.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
}
