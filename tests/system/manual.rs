//! The manual's claims that can be checked against the tree.

use std::{fs, path::Path};

fn sources(folder: &Path, text: &mut String) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            sources(&path, text);
        } else if path.extension().is_some_and(|it| it == "rs") {
            text.push_str(&fs::read_to_string(path).unwrap());
        }
    }
}

#[test]
fn conformance_page_names_only_tests_that_exist() {
    let (root, mut code) = (Path::new(env!("CARGO_MANIFEST_DIR")).join(".."), String::new());
    for folder in
        ["gateway-firmware/src", "protocols", "services", "simulator/tests", "tests/system"]
    {
        sources(&root.join(folder), &mut code);
    }
    let page = fs::read_to_string(root.join("docs/conformance.md")).unwrap();
    let last_cells = page.lines().filter_map(|row| row.strip_suffix('|')?.rsplit('|').next());
    let named: Vec<_> = last_cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect();
    assert!(named.len() > 50);
    for name in named {
        assert!(
            code.contains(&format!("fn {name}(")) || code.contains(&format!("mod {name};")),
            "{name}"
        );
    }
}
