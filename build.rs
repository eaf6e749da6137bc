//! Compiles the .proto files, without a system `protoc`.

#[cfg(feature = "server")]
fn main() -> Result<(), Box<dyn std::error::Error>> {
    const FOLDER: &str = "src/server/metastore/proto";
    println!("cargo::rerun-if-changed={FOLDER}");
    let files = ["health.proto", "metastore.proto", "raft_node.proto"];
    tonic_prost_build::configure()
        .build_client(false)
        .build_server(false)
        .include_file("protos.rs")
        .extern_path(
            ".metastore.v1.BlockMeta",
            "::labeldex_format::block::BlockMeta",
        )
        .extern_path(".metastore.v1.Dataset", "::labeldex_format::block::Dataset")
        .compile_fds(protox::compile(files, [FOLDER])?)?;
    Ok(())
}

#[cfg(not(feature = "server"))]
fn main() {
    println!("cargo::rerun-if-changed=build.rs");
}
