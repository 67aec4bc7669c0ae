//! The manual names only tests that exist.

use std::{fs, path::Path};

const RELIABILITY: &str = include_str!("../../docs/reliability.md");

fn sources(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(_) if path.ends_with("node_modules") => String::new(),
        Ok(entries) => entries
            .map(|entry| sources(&entry.unwrap().path()))
            .collect(),
        Err(_) if path.extension().is_some_and(|it| it == "rs") => {
            fs::read_to_string(path).unwrap()
        }
        Err(_) => String::new(),
    }
}

#[test]
fn each_promise_has_a_test_that_exists() {
    let sources = sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests"));
    let is_test = |name: &&str| name.matches('_').count() > 2;
    let tests_in = |text: &'static str| text.split('`').skip(1).step_by(2).filter(is_test);
    for promise in 1..=12 {
        let start = format!("| {promise} |");
        let row = RELIABILITY.lines().find(|line| line.starts_with(&start));
        assert!(tests_in(row.unwrap()).count() > 0, "promise {promise}");
    }
    for name in tests_in(RELIABILITY) {
        assert!(sources.contains(&format!("fn {name}(")), "no test {name}");
    }
}
