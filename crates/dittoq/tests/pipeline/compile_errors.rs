//! What the compiler says of a handler that is wrong in one of the usual ways.

use std::fs;
use std::path::Path;
use std::process::Command;

/// The end of a call on a `Pipeline<u32>`, and what the error must say.
const MISTAKES: &[(&str, &[&str])] = &[
    (
        r#"stage("s", |n: u32| async move { n + 1 })"#,
        &[
            "a handler must give `Result<_, TaskError>`, and this one gives `u32`",
            "wrap the value in `Ok(..)`",
        ],
    ),
    (
        r#"stage("s", |n: u32| async move { std::io::Result::Ok(n) })"#,
        &[
            "this one gives `Result<u32, std::io::Error>`",
            "wrap the handler in `dittoq::pipeline::fallible(..)`",
        ],
    ),
    (
        r#"stage_many("s", blocking(|n: u32| vec![n]))"#,
        &["this one gives `Vec<u32>`"],
    ),
    (
        r#"stage_stream("s", |_: u32, _: Emitter<u8>| async {})"#,
        &["this one gives `()`"],
    ),
    (
        r#"stage_with("s", || async { Ok(1u8) }, async |_: &mut u8, n: u32| n)"#,
        &["expected `Result<_, TaskError>`, found `u32`"],
    ),
    (
        r#"stage("s", |n: u32| Ok::<_, TaskError>(n))"#,
        &["cannot handle tasks of type `u32`", "`blocking(..)`"],
    ),
    (
        r#"stage("s", |text: String| async move { Ok(text) })"#,
        &["cannot handle tasks of type `u32`"],
    ),
];

#[test]
fn the_error_names_the_mistake_and_its_cure() {
    let dittoq = Path::new(env!("CARGO_MANIFEST_DIR"));
    let project = Path::new(env!("CARGO_TARGET_TMPDIR")).join("compile-errors");
    fs::create_dir_all(project.join("src")).unwrap();
    fs::copy(dittoq.join("../../Cargo.lock"), project.join("Cargo.lock")).unwrap();
    let manifest = format!(
        "package = {{ name = 'user', edition = '2024' }}\nworkspace = {{}}\n[dependencies]\n\
         dittoq = {{ path = {dittoq:?}, default-features = false, features = ['pipeline'] }}"
    );
    fs::write(project.join("Cargo.toml"), manifest).unwrap();

    for (call, expected) in MISTAKES {
        let program =
            format!("use dittoq::pipeline::*;\npub fn add(it: Pipeline<u32>) {{ _ = it.{call}; }}");
        fs::write(project.join("src/lib.rs"), program).unwrap();
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args([
            "check",
            "--offline",
            "--quiet",
            "--color=never",
            "--target-dir=target",
        ]);
        let said = cargo.current_dir(&project).output().unwrap().stderr;
        let said = String::from_utf8_lossy(&said);
        for words in *expected {
            assert!(said.contains(words), "{call} should say {words:?}:\n{said}");
        }
    }
}
