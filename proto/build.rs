use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;

const FILES: [&str; 5] = [
    "wayside/certification_authority/v1/certification_authority.proto",
    "wayside/key_management/v1/key_management.proto",
    "wayside/registration_authority/v1/registration_authority.proto",
    "wayside/toll_clearing/v1/roadside.proto",
    "wayside/toll_clearing/v1/toll_clearing.proto",
];

/// Messages that carry a secret. `src/secrets.rs` gives them a silent `Debug`.
const SECRETS: [&str; 4] = [
    ".wayside.certification_authority.v1.CreateEnrolmentTokenResponse",
    ".wayside.certification_authority.v1.EnrolRequest",
    ".wayside.key_management.v1.ImportTransportKeyRequest",
    ".wayside.key_management.v1.LeasedKey",
];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=wayside");
    let descriptors = protox::compile(FILES, ["."])?;
    let out_dir = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(out_dir.join("descriptors.bin"), descriptors.encode_to_vec())?;
    tonic_prost_build::configure()
        .build_transport(false)
        .btree_map(".")
        .skip_debug(SECRETS)
        .compile_fds(descriptors)?;
    Ok(())
}
