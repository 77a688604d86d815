//! `dittoq check`.

use dittoq_check::{Access, Call, format};
use serde_json::{Value, json};

use crate::support::Folder;

/// It holds for a queue with multiplicity, and has every kind of operation.
const HISTORY: &str = include_str!("fixtures/history-v1.jsonl");

fn file<V: Clone + Into<format::Value>>(history: &[Access<V>]) -> Vec<u8> {
    let mut file = Vec::new();
    format::write(history, &mut file).unwrap();
    file
}

/// The timeline of `history` as a queue, which is well-formed XML.
fn timeline(history: impl AsRef<[u8]>) -> String {
    let folder = Folder::new();
    let call = folder.dittoq("check - --model queue --timeline t.svg");
    assert!(call.run(history).status < 2);
    let svg = folder.read("t.svg");
    roxmltree::Document::parse(&svg).unwrap();
    svg
}

fn texts(svg: &str) -> Vec<String> {
    let document = roxmltree::Document::parse(svg).unwrap();
    let texts = document.descendants().filter(|it| it.has_tag_name("text"));
    texts.map(|it| it.text().unwrap().to_owned()).collect()
}

#[test]
fn the_exit_status_is_the_verdict() {
    let folder = Folder::new();
    folder.write("h.jsonl", HISTORY);
    for (options, status, headline) in [
        ("queue", 0, "holds: queue with multiplicity, 6 operations"),
        ("pool", 0, "holds: pool with multiplicity, 6 operations"),
        ("Queue --exact", 1, "violated: exact queue, 6 operations"),
        (
            "stack",
            1,
            "violated: stack with multiplicity, 6 operations",
        ),
    ] {
        for (name, input) in [("h.jsonl", ""), ("-", HISTORY)] {
            let call = folder.dittoq(&format!("check {name} --model {options}"));
            let ended = call.run(input);
            assert_eq!(ended.stdout.lines().next(), Some(headline));
            assert_eq!((ended.status, ended.stderr.as_str()), (status, ""));
        }
    }
}

#[test]
fn an_empty_history_holds_with_a_warning() {
    let ended = Folder::new().dittoq("check - --model queue").run("\n");
    ended.saying(0, "standard input: there are no operations");
}

#[test]
fn a_violation_prints_the_witness_and_why() {
    let folder = Folder::new();
    let expected = r#"violated: stack with multiplicity, 6 operations
Value "eight" was put on top of value 7, but 7 was taken while "eight" had not been taken.
  process 0: put 7, from 1 to 2
  process 0: put "eight", from 3 to 4
  process 2: take 7, from 6 to 7
"#;
    assert_eq!(
        folder.dittoq("check - --model stack").run(HISTORY).stdout,
        expected
    );
}

#[test]
fn the_json_witness_is_a_history_that_fails_by_itself() {
    let folder = Folder::new();
    let check = |model, history: &str| -> Value {
        let call = folder.dittoq(&format!("check - --json --model {model}"));
        serde_json::from_str(&call.run(history).stdout).unwrap()
    };
    let holds = json!({
        "verdict": "holds", "model": "queue", "exact": false, "operations": 6,
        "reason": null, "witness": null,
    });
    assert_eq!(check("queue", HISTORY), holds);

    let whole = check("stack", HISTORY);
    let lines = whole["witness"].as_array().unwrap().iter();
    let alone = check(
        "stack",
        &String::from_iter(lines.map(|it| format!("{it}\n"))),
    );
    assert_eq!(
        (&alone["verdict"], &alone["operations"]),
        (&json!("violated"), &json!(3))
    );
    assert_eq!(alone["reason"], whole["reason"]);
}

#[test]
fn bad_input_is_named_with_its_place() {
    let folder = Folder::new();
    for (line, cause) in [
        (r#"{"process":0,"#, "h.jsonl: line 9: malformed JSON"),
        (
            r#"{"process":0,"op":"put","value":7,"start":1,"end":2}"#,
            "h.jsonl: line 9: value 7 is put twice, here and on line 2",
        ),
        (
            r#"{"process":0,"op":"pop","value":7,"start":3,"end":2}"#,
            "h.jsonl: line 9: the end, 2, is before the start, 3",
        ),
    ] {
        folder.write(
            "h.jsonl",
            format!("\u{feff}{HISTORY}\n{line}").replace('\n', "\r\n"),
        );
        let call = folder.dittoq("check h.jsonl --model queue --json");
        call.run("").refusing(cause);
    }
    for (arguments, cause) in [
        ("gone.jsonl --model queue", "gone.jsonl: cannot open"),
        (". --model queue", "a folder"),
        (
            "/dev/zero --model queue",
            "line 1: longer than 1048576 bytes",
        ),
        ("h.jsonl --model deque", "queue"),
        ("h.jsonl", "--model"),
    ] {
        let call = folder.dittoq(&format!("check {arguments}"));
        call.run("").refusing(cause);
    }
}

#[test]
fn the_timeline_has_a_row_for_each_process_and_bars_that_overlap_if_concurrent() {
    let svg = timeline(HISTORY);
    let rows = texts(&svg)
        .into_iter()
        .filter(|it| it.starts_with("process"));
    assert_eq!(
        Vec::from_iter(rows),
        ["process 0", "process 1", "process 2"]
    );

    let touching = [
        Access::put(0, 1, i64::MIN, 5),
        Access::put(0, 2, 5, 5),
        Access::pending(1, Call::Take, 6),
        Access::take(2, Some(1), 7, i64::MAX),
    ];
    for svg in [svg, timeline(file(&touching))] {
        let document = roxmltree::Document::parse(&svg).unwrap();
        let titles = document.descendants().filter(|it| it.has_tag_name("title"));
        let bars = Vec::from_iter(titles.map(|title| {
            let operation = format::read(title.text().unwrap().as_bytes())
                .unwrap()
                .remove(0);
            let bar = title.next_sibling_element().unwrap();
            let number = |name| bar.attribute(name).unwrap().parse::<u32>().unwrap();
            (
                operation,
                number("x")..number("x") + number("width"),
                number("y"),
            )
        }));
        assert!(bars.len() >= 4);
        for (index, (one, span, y)) in bars.iter().enumerate() {
            for (other, other_span, _) in &bars {
                let precedes = one.end().is_some_and(|end| end < other.start());
                assert_eq!(span.end < other_span.start, precedes, "{one} and {other}");
            }
            let mut later = bars[index + 1..].iter();
            assert!(
                later.all(|it| it.2 != *y || span.end < it.1.start),
                "{one} is hidden"
            );
        }
    }
}

#[test]
fn values_stay_text_in_the_timeline() {
    let value = "</text><&]]>\0\u{ffff}";
    let texts = texts(&timeline(file(&[Access::take(0, Some(value), 1, 2)])));
    let reason = r#"Value "</text><&]]>\u0000\uffff" was taken, but never put."#;
    assert!(texts.contains(&reason.to_owned()), "{texts:?}");

    let long = "é".repeat(100_000);
    let texts = self::texts(&timeline(file(&[Access::take(0, Some(long), 1, 2)])));
    assert!(texts.iter().all(|it| it.chars().count() <= 80));
}

#[test]
fn the_timeline_of_a_long_history_is_its_start_and_says_so() {
    let history = Vec::from_iter((0..500).rev().map(|it| Access::put(0, it, it, it)));
    let texts = texts(&timeline(file(&history)));
    let bars = texts.iter().filter(|it| it.starts_with("put")).cloned();
    assert!(bars.eq((0..100).map(|it| format!("put {it}"))));
    assert!(
        texts
            .join(" ")
            .contains("the first 100 of the history's 500 operations")
    );
    assert_eq!(
        self::texts(&timeline("")),
        ["holds: queue with multiplicity, 0 operations"]
    );
}

#[test]
fn the_timeline_never_overwrites_the_history() {
    let folder = Folder::new();
    folder.write("h.jsonl", HISTORY);
    for input in ["h.jsonl", "- < h.jsonl"] {
        let line = format!("dittoq check --model queue --timeline ./h.jsonl {input}");
        folder.shell(&line).run("").refusing("would overwrite");
    }
    assert_eq!(folder.read("h.jsonl"), HISTORY);
    let call = folder.dittoq("check h.jsonl --model queue --timeline gone/t.svg");
    call.run("")
        .saying(2, "gone/t.svg: cannot write the timeline");
}
