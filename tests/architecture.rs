//! The layers in docs/architecture.md are the layers of the code.

use std::fs;
use std::path::{Path, PathBuf};

fn files_under(path: PathBuf) -> Vec<PathBuf> {
    match fs::read_dir(&path) {
        Ok(entries) => entries.flat_map(|entry| files_under(entry.unwrap().path())).collect(),
        Err(_) => vec![path.with_extension("rs")],
    }
}

#[test]
fn imports_point_down_the_documented_list() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let manual = fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let table = manual.split("\n## ").find(|section| section.starts_with("Layers")).unwrap();
    let layers: Vec<&str> =
        table.lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next()).collect();
    // Every module is listed; the one file more is lib.rs.
    assert_eq!(layers.len() + 1, fs::read_dir(root.join("src")).unwrap().count());

    for (depth, layer) in layers.iter().enumerate() {
        for file in files_under(root.join("src").join(layer)) {
            let source = fs::read_to_string(&file).unwrap();
            let code = source.lines().filter(|line| !line.trim_start().starts_with("//"));
            for path in code.flat_map(|line| line.split("crate::").skip(1)) {
                let module = path.split(|c: char| !c.is_alphanumeric()).next().unwrap();
                assert!(layers[depth..].contains(&module), "{} imports {module}", file.display());
            }
        }
    }
}
