//! Reading a file of vectors.

use std::{env, fs, path::Path};

use serde_json::Value;

pub struct Vector(pub Value);

/// Every line of `name`, from `WAYSIDE_VECTORS` if that is set.
pub fn vectors(name: &str) -> Vec<Vector> {
    let folder = env::var_os("WAYSIDE_VECTORS").unwrap_or_else(|| "tests/vectors".into());
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder).join(name);
    let text =
        fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    let lines = text.lines().filter(|line| !line.trim().is_empty());
    let vectors: Vec<_> = lines.map(|line| Vector(serde_json::from_str(line).unwrap())).collect();
    assert!(!vectors.is_empty(), "{} is empty", path.display());
    vectors
}

impl Vector {
    pub fn text(&self, field: &str) -> &str {
        self.0[field].as_str().unwrap_or_else(|| panic!("no {field} in {}", self.0))
    }

    pub fn bytes(&self, field: &str) -> Vec<u8> {
        hex::decode(self.text(field)).unwrap()
    }
}
