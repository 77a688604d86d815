//! The histories with known verdicts that are kept beside the project.

use std::path::Path;

use dittoq_check::{Model, Verdict, check, format, search};

#[test]
fn every_known_history_gets_its_four_verdicts() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/histories/cases.jsonl");
    let Ok(cases) = std::fs::read_to_string(&path) else {
        eprintln!("skipped: {} is absent", path.display());
        return;
    };
    let models = [
        ("queue", Model::QUEUE),
        ("stack", Model::STACK),
        ("queue-exact", Model::QUEUE.exact()),
        ("stack-exact", Model::STACK.exact()),
    ];
    assert!(!cases.is_empty());
    for (line, case) in (1..).zip(cases.lines()) {
        let case: serde_json::Value = serde_json::from_str(case).unwrap();
        let operations = case["history"].as_array().unwrap().iter();
        let file: Vec<_> = operations.map(ToString::to_string).collect();
        let history = format::read(file.join("\n").as_bytes()).unwrap();
        for (name, model) in models {
            for verdict in [check(model, &history).unwrap(), search(&model, &history)] {
                assert!(
                    !matches!(verdict, Verdict::Undecided(_)),
                    "line {line}, {name}"
                );
                assert_eq!(case["holds"][name], verdict.holds(), "line {line}, {name}");
            }
        }
    }
}
