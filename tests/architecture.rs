//! The layers in docs/architecture.md are the layers of the code.

use std::fs;
use std::path::{Path, PathBuf};

fn files_under(path: PathBuf) -> Vec<PathBuf> {
    match fs::read_dir(&path) {
        Ok(entries) => entries.flat_map(|entry| files_under(entry.unwrap().path())).collect(),
        Err(_) => vec![path.with_extension("rs")],
    }
}

fn layers_section() -> &'static str {
    let manual = include_str!("../docs/architecture.md");
    manual.split("\n## ").find(|section| section.starts_with("Layers")).unwrap()
}

#[test]
fn imports_point_down_the_documented_list() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let table = layers_section();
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

/// The modules that the code of `file`, in the module `own`, names by a path from `super` or `crate`.
fn imports(file: &Path, own: &[String]) -> Vec<Vec<String>> {
    let source = fs::read_to_string(file).unwrap();
    let code = source.split("#[cfg(test)]").next().unwrap().lines();
    let uses = code.filter_map(|line| line.strip_prefix("use "));
    let resolve = |path: &str| {
        let mut module = own.to_vec();
        for part in path.split("::").map(|part| part.trim_end_matches(';')) {
            match part {
                "crate" => module.clear(),
                "super" => drop(module.pop()),
                _ => module.push(part.to_owned()),
            }
        }
        module
    };
    uses.filter(|path| path.starts_with("super::") || path.starts_with("crate::"))
        .map(resolve)
        .collect()
}

#[test]
fn the_modules_of_a_folder_import_each_other_in_no_circle() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    // Each edge joins the two siblings that the importer and the imported module are under.
    let mut edges: Vec<[Vec<String>; 2]> = Vec::new();
    // The manual names the folders, in the sentence that ends "in no circle".
    let section = layers_section();
    let claim = section.split("circle").next().unwrap();
    let folders: Vec<&str> = claim.split('`').skip(1).step_by(2).collect();
    for folder in &folders {
        assert!(source.join(folder).is_dir(), "the manual names {folder}, which is no folder");
    }
    for file in folders.iter().flat_map(|folder| files_under(source.join(folder))) {
        let path = file.strip_prefix(&source).unwrap().with_extension("");
        let own: Vec<String> = path
            .iter()
            .map(|part| part.to_string_lossy().into_owned())
            .filter(|part| part != "mod")
            .collect();
        for target in imports(&file, &own) {
            if let Some(depth) = own.iter().zip(&target).position(|(a, b)| a != b) {
                edges.push([own[..=depth].to_vec(), target[..=depth].to_vec()]);
            }
        }
    }
    assert!(edges.len() > 100);
    // An edge to a module that imports nothing is in no circle.
    loop {
        let (count, importers) =
            (edges.len(), edges.iter().map(|edge| edge[0].clone()).collect::<Vec<_>>());
        edges.retain(|edge| importers.contains(&edge[1]));
        if edges.len() == count {
            break;
        }
    }
    assert!(edges.is_empty(), "{edges:?}");
}
