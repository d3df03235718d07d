//! Tests that no two top-level modules import each other, directly or round a circle. Test code may import anything.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

type Imports = BTreeMap<String, BTreeSet<String>>;

/// The names at the crate's root that `source` uses. It is a module `depth` levels below the root.
fn names_from_root(source: &str, depth: usize) -> BTreeSet<String> {
    let product = source.split("#[cfg(test)]\nmod tests {").next().unwrap_or_default();
    let code = product.lines().map(|line| line.split("//").next().unwrap_or_default());
    let (relative, mut names) = ("super::".repeat(depth), BTreeSet::new());
    for line in code {
        for rest in line.split("crate::").skip(1).chain(line.split(&relative).skip(1)) {
            names.insert(rest.chars().take_while(|&letter| letter.is_alphanumeric() || letter == '_').collect());
        }
    }
    names
}

/// The same for a file, or for all files of a folder.
fn names_below(path: &Path, depth: usize) -> BTreeSet<String> {
    match path.file_name().unwrap().to_str().unwrap() {
        "tests" | "tests.rs" | "testing.rs" => BTreeSet::new(),
        _ if path.is_dir() => {
            path.read_dir().unwrap().flat_map(|entry| names_below(&entry.unwrap().path(), depth + 1)).collect()
        }
        name if name.ends_with(".rs") => {
            names_from_root(&std::fs::read_to_string(path).unwrap(), depth - usize::from(name == "mod.rs"))
        }
        _ => BTreeSet::new(),
    }
}

/// What is left once every module that imports none of the rest, or that none of them imports, is taken away.
fn circles(mut imports: Imports) -> Imports {
    loop {
        let before = imports.clone();
        for (module, used) in &mut imports {
            used.retain(|name| name != module && before.contains_key(name));
        }
        imports.retain(|module, used| !used.is_empty() && before.values().any(|other| other.contains(module)));
        if imports == before {
            return imports;
        }
    }
}

#[test]
fn no_two_modules_import_each_other() {
    let files = Path::new(env!("CARGO_MANIFEST_DIR")).join("src").read_dir().unwrap();
    let modules = files.map(|entry| entry.unwrap().path()).filter(|path| !path.ends_with("layers.rs"));
    let imports: Imports =
        modules.map(|path| (path.file_stem().unwrap().to_str().unwrap().into(), names_below(&path, 1))).collect();
    for (module, used) in &imports {
        let hidden: Vec<_> = used.iter().filter(|name| !imports.contains_key(*name)).collect();
        assert!(hidden.is_empty(), "{module} must name the module of each import, and has {hidden:?}");
    }
    assert!(imports["map"].contains("graph") && !imports["features"].contains("input"));
    assert_eq!(circles(imports), Imports::new());
}

#[test]
fn a_circle_of_three_is_found() {
    let sources = [
        ("a", "use crate::b::B; use crate::leaf::Leaf;"),
        ("b", "fn f() { super::c::f() }"),
        ("c", "use crate::a;"),
        ("leaf", "// crate::a\n#[cfg(test)]\nmod tests { use crate::a; }"),
        ("top", "use crate::a;"),
    ];
    let imports = sources.map(|(module, source)| (module.to_owned(), names_from_root(source, 1)));
    assert_eq!(circles(imports.into()).into_keys().collect::<Vec<_>>(), ["a", "b", "c"]);
}
