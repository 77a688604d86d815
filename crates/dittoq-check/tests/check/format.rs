//! History files, good and bad.

use std::io::{BufReader, Read, repeat};

use dittoq_check::format::{self, MAX_LINE_BYTES, Value};
use dittoq_check::{Access, Call, check};
use fastrand::Rng;

use crate::generate::{MODELS, cases};

const PUT: &str = r#"{"process":0,"op":"put","value":7,"start":10,"end":14}"#;
const TAKE: &str = r#"{"process":1,"op":"take","value":7,"start":12,"end":20}"#;

fn read(file: &str) -> Vec<Access<Value>> {
    format::read(file.as_bytes()).unwrap()
}

fn error(file: impl AsRef<[u8]>) -> String {
    format::read(file.as_ref()).unwrap_err().to_string()
}

#[test]
fn layout_and_spelling_change_nothing() {
    let expected = [
        Access::put(0, 7.into(), 10, 14),
        Access::take(1, Some(7.into()), 12, 20),
    ];
    let plain = format!("{PUT}\n{TAKE}\n");
    for file in [
        plain.trim_end().to_owned(),
        format!("\u{feff}{plain}").replace('\n', "\r\n"),
        format!("\n \t\n{PUT}  \n\r\n  {TAKE}\n\n"),
        format!("\u{feff}\n{{\"version\":1,\"tool\":\"x\"}}\n{plain}"),
        plain.replace("put", "enqueue").replace("take", "dequeue"),
        plain.replace("put", "Push").replace("take", r"p\u006fp"),
        plain
            .replace(':', " : ")
            .replace('{', r#"{"version":"2.1","note":[{"end":1.5}],"#),
    ] {
        assert_eq!(read(&file), expected, "{file:?}");
    }
    assert_eq!(read(""), []);
}

#[test]
fn what_is_written_is_read_back() {
    let text = Value::from("\"\\\n\0\u{9b}\u{ffff}é😀</svg>");
    let history = [
        Access::put(u64::MAX, text.clone(), i64::MIN, i64::MAX),
        Access::put(0, u64::MAX.into(), 0, 0),
        Access::put(0, (u64::MAX - 1).into(), 0, 0),
        Access::put(0, i64::MIN.into(), 0, 0),
        Access::put(0, 7.into(), 0, 0),
        Access::pending(0, Call::Put("7".into()), 0),
        Access::take(0, Some(text), 0, 0),
        Access::take(0, None, 0, 0),
        Access::pending(0, Call::Take, 0),
    ];
    let mut file = Vec::new();
    format::write(&history, &mut file).unwrap();
    assert!(file.starts_with(b"{\"version\":1}\n"));
    assert_eq!(format::read(&file[..]).unwrap(), history);
}

#[test]
fn pending_take_has_no_value_whatever_the_line_says() {
    for value in ["", r#""value":null,"#, r#""value":7,"#] {
        let line = format!(r#"{{"process":0,"op":"take",{value}"start":1,"end":null}}"#);
        assert_eq!(read(&line), [Access::pending(0, Call::Take, 1)]);
    }
}

#[test]
fn bad_line_is_named_with_its_number_and_cause() {
    let table = [
        (PUT.to_owned(), "value 7 is put twice, here and on line 1"),
        (
            TAKE.replace("20", "11"),
            "the end, 11, is before the start, 12",
        ),
        (TAKE.replace('}', ""), "malformed JSON at column 54"),
        (format!("{TAKE},"), "trailing characters"),
        (format!("[{TAKE}]"), "expected a JSON object"),
        (
            "[1,0,\"take\",7,12,20]".to_owned(),
            "expected a JSON object",
        ),
        (
            TAKE.replace("take", "peek"),
            r#""op" is "peek"; it must be one of put"#,
        ),
        (TAKE.replace(",\"end\":20", ""), r#""end" is missing"#),
        (TAKE.replace("\"value\":7,", ""), r#""value" is missing"#),
        (TAKE.replace("process", "end"), "duplicate field `end`"),
        (TAKE.replace("12", "12.5"), r#""start" is 12.5"#),
        (TAKE.replace("12", "null"), r#""start" is null"#),
        (
            TAKE.replace("20", "9223372036854775808"),
            r#""end" is 9223372036854775808"#,
        ),
        (
            TAKE.replace('7', "18446744073709551616"),
            r#""value" is 18446744073709551616"#,
        ),
        (TAKE.replace('7', "[7]"), r#""value" is [7]"#),
        (TAKE.replace('7', r#""\ud800""#), r#""value" is "\ud800""#),
        (TAKE.replace(":1,", ":-1,"), r#""process" is -1"#),
        (PUT.replace('7', "null"), r#""value" is null"#),
        (
            r#"{"version":1}"#.to_owned(),
            "the version must come before",
        ),
        (
            r#"{"version":2}"#.to_owned(),
            r#""version" is 2; it must be 1"#,
        ),
        ("\u{1b}[2J".to_owned(), r"found \u{1b}[2J"),
    ];
    for (line, cause) in table {
        let error = error(format!("{PUT}\n\n{line}\n{TAKE}"));
        assert!(
            error.starts_with("line 3: ") && error.contains(cause),
            "{error}"
        );
    }
    assert_eq!(error(b"\n{\"op\":\"\xe9\"}"), "line 2: byte 8 is not UTF-8");
    assert!(error(b"\xff\xfe{\0").contains("UTF-16"));
}

#[test]
fn endless_input_is_refused_at_the_limits() {
    let endless = BufReader::new(b"\n".chain(repeat(b' ')));
    let refusal = format::read(endless).unwrap_err();
    assert_eq!(refusal.line(), 2);
    assert!(refusal.problem().contains("longer than 1048576 bytes"));

    let longest = PUT.to_owned() + &" ".repeat(MAX_LINE_BYTES - PUT.len());
    assert_eq!(read(&format!("\u{feff}{longest}\r\n{TAKE}")).len(), 2);
    assert!(error(longest + " \n").contains("longer than"));

    let file = format!("{PUT}\n{TAKE}\n{TAKE}\n");
    assert!(format::read_at_most(file.as_bytes(), 3).is_ok());
    let endless = BufReader::new(file.as_bytes().chain(repeat(b'\n')));
    let refusal = format::read_at_most(endless, 2).unwrap_err();
    assert_eq!(
        refusal.to_string(),
        "line 3: more than 2 operations, which is the limit"
    );
}

#[test]
fn deep_nesting_does_not_overflow_the_stack() {
    let deep = "[".repeat(200_000) + &"]".repeat(200_000);
    assert_eq!(
        read(&PUT.replace('{', &format!("{{\"note\":{deep},"))).len(),
        1
    );
    assert!(error(PUT.replace('7', &deep)).len() < 200);
}

#[test]
fn mangled_files_are_read_or_refused_in_one_plain_line() {
    let pieces = [
        "null", "-", "\"", "\\", "{", "}", ",", "\n", "\r", "9", "1e9", "\u{feff}", "\0",
    ];
    let mut accepted = 0;
    for seed in 0..cases(3000) {
        let rng = &mut Rng::with_seed(seed);
        let mut file = format!("{{\"version\":1}}\n{PUT}\n{TAKE}\n").into_bytes();
        for _ in 0..rng.u8(1..3) {
            let from = rng.usize(..file.len());
            let to = file.len().min(from + rng.usize(..3));
            file.splice(from..to, pieces[rng.usize(..pieces.len())].bytes());
        }
        match format::read(&file[..]) {
            Ok(history) => {
                assert!(MODELS.iter().all(|&model| check(model, &history).is_ok()));
                accepted += 1;
            }
            Err(error) => assert!(!error.to_string().contains(char::is_control), "seed {seed}"),
        }
    }
    assert!(accepted > 0);
}
