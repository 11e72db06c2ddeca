use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;
use prost_types::{
    FieldDescriptorProto, FileDescriptorProto,
    field_descriptor_proto::{Label, Type},
};
use tonic_prost_build::Builder;

const FILES: [&str; 9] = [
    "wayside/certification_authority/v1/certification_authority.proto",
    "wayside/key_management/v1/eri_keys.proto",
    "wayside/key_management/v1/key_management.proto",
    "wayside/registration_authority/v1/partner.proto",
    "wayside/registration_authority/v1/registration_authority.proto",
    "wayside/registration_authority/v1/tag_link.proto",
    "wayside/toll_clearing/v1/claims.proto",
    "wayside/toll_clearing/v1/roadside.proto",
    "wayside/toll_clearing/v1/toll_clearing.proto",
];

/// The REST API passes on the messages of these files as JSON.
const JSON_FILES: [&str; 9] = [
    "wayside/certification_authority/v1/eri_certificates.proto",
    "wayside/registration_authority/v1/cooperation.proto",
    "wayside/registration_authority/v1/tag_reads.proto",
    "wayside/registration_authority/v1/tags.proto",
    "wayside/toll_clearing/v1/holds.proto",
    "wayside/toll_clearing/v1/ledger.proto",
    "wayside/toll_clearing/v1/settlement.proto",
    "wayside/toll_clearing/v1/tariffs.proto",
    "wayside/toll_clearing/v1/trips.proto",
];

/// Messages that carry a secret. `src/secrets.rs` gives them a silent `Debug`.
const SECRETS: [&str; 11] = [
    ".wayside.certification_authority.v1.CreateEnrolmentTokenResponse",
    ".wayside.certification_authority.v1.EnrolRequest",
    ".wayside.key_management.v1.CheckPinRequest",
    ".wayside.key_management.v1.DecipherEriResponse",
    ".wayside.key_management.v1.ImportTransportKeyRequest",
    ".wayside.key_management.v1.LeasedKey",
    ".wayside.key_management.v1.RedeemPinTicketResponse",
    ".wayside.key_management.v1.RevealPinResponse",
    ".wayside.registration_authority.v1.OrderTagJobRequest",
    ".wayside.registration_authority.v1.RevealTagPinResponse",
    ".wayside.registration_authority.v1.WriteTagResponse",
];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=wayside");
    let descriptors = protox::compile(FILES.iter().chain(&JSON_FILES), ["."])?;
    let out_dir = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(out_dir.join("descriptors.bin"), descriptors.encode_to_vec())?;
    let builder =
        tonic_prost_build::configure().build_transport(false).btree_map(".").skip_debug(SECRETS);
    let json_files = descriptors.file.iter().filter(|file| JSON_FILES.contains(&file.name()));
    json_files.fold(builder, with_json).compile_fds(descriptors.clone())?;
    Ok(())
}

fn with_json(mut builder: Builder, file: &FileDescriptorProto) -> Builder {
    let path = |name: &str| format!(".{}.{name}", file.package());
    let derive =
        |options| format!("#[derive(serde::Serialize, serde::Deserialize)] #[serde({options})]");
    for declared in &file.enum_type {
        builder =
            builder.enum_attribute(path(declared.name()), derive(r#"rename_all = "snake_case""#));
    }
    for message in &file.message_type {
        let name = path(message.name());
        builder = builder.message_attribute(&name, derive("default, deny_unknown_fields"));
        for field in &message.field {
            builder = builder.field_attribute(
                format!("{name}.{}", field.name()),
                format!("#[serde({})]", json_options(field)),
            );
        }
    }
    builder
}

fn json_options(field: &FieldDescriptorProto) -> String {
    let with = |to: &str, from: &str| {
        format!(r#"serialize_with = "crate::json::{to}", deserialize_with = "crate::json::{from}""#)
    };
    match (field.r#type(), field.type_name().rsplit('.').next().unwrap_or_default()) {
        (_, "Page") => "skip".into(),
        (_, "Timestamp") => r#"serialize_with = "crate::json::instant", skip_deserializing"#.into(),
        (_, "Money") => r#"serialize_with = "crate::json::amount", skip_deserializing"#.into(),
        _ if field.label() == Label::Repeated || field.proto3_optional() => {
            r#"deserialize_with = "crate::json::or_default""#.into()
        }
        (Type::String, _) => with("text", "or_default"),
        (Type::Bytes, _) => with("to_hex", "from_hex"),
        (Type::Enum, name) => {
            with(&format!("to_variant::<{name}, _>"), &format!("from_variant::<{name}, _>"))
        }
        _ => r#"deserialize_with = "crate::json::or_default""#.into(),
    }
}
