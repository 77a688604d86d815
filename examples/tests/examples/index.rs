//! The index example, whose database is read back.

use std::fs;
use std::os::unix::fs::symlink;

use rusqlite::Connection;
use sha2::{Digest, Sha256};

use crate::support::*;

#[test]
fn every_file_and_every_line_of_text_has_one_row() {
    let folder = tempfile::tempdir().unwrap();
    let large = String::from_iter((1..=20_000).map(|it| format!("line {it}\n")));
    let long = format!("{}\nafter", "x".repeat(10_000));
    let files = [
        ("tree/a/b/large.txt", &*large, Some(20_000)),
        ("tree/a/binary", "\0\n\n", None),
        ("tree/empty", "", Some(0)),
        ("tree/it's; long", &long, Some(2)),
    ];
    fs::create_dir_all(folder.path().join("tree/a/b")).unwrap();
    for (path, content, _) in files {
        fs::write(folder.path().join(path), content).unwrap();
    }
    symlink("..", folder.path().join("tree/a/circle")).unwrap();

    for strategy in ["set-array", "set-queue"] {
        let mut index = example("index");
        index.env("DITTOQ__DEFAULTS__STRATEGY", strategy);
        index.env("DITTOQ__DEFAULTS__DUPLICATES", "run");
        index.env("DITTOQ__CHANNELS__LINES__HEDGE", "1ms");
        let run = Run::of(index.current_dir(&folder).args(["tree", "index.db"]));
        run.assert_says(0, &["20006 rows inserted, 0 failed"]);

        let database = Connection::open(folder.path().join("index.db")).unwrap();
        let column = |query: &str| {
            let mut statement = database.prepare(query).unwrap();
            let rows = statement
                .query_map([], |row| row.get::<_, String>(0))
                .unwrap();
            Vec::from_iter(rows.map(Result::unwrap))
        };
        let expected = files.map(|(path, content, lines)| {
            let (hash, lines) = (Sha256::digest(content), lines.unwrap_or(-1));
            format!("{path} {hash:x} {} {lines}", content.len())
        });
        let described = "SELECT concat_ws(' ', path, sha256, bytes, ifnull(lines, -1)) FROM files ORDER BY path";
        assert_eq!(column(described), expected);
        let lines = column("SELECT text FROM lines ORDER BY path, number");
        let expected = large.lines().chain([&long[..4096], "after"]);
        assert!(lines.iter().eq(expected));
    }
}

#[test]
fn a_missing_directory_or_a_foreign_file_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let notes = "These are notes, and no database. ".repeat(10);
    fs::write(folder.path().join("notes"), &notes).unwrap();
    let run = |args: [&str; 2]| Run::of(example("index").current_dir(&folder).args(args));
    run(["nowhere", "index.db"]).assert_says(1, &[r#"cannot read "nowhere""#]);
    run([".", "notes"]).assert_says(1, &[r#"cannot make an index in "notes""#, "not a database"]);
    assert_eq!(
        fs::read_to_string(folder.path().join("notes")).unwrap(),
        notes
    );
}
