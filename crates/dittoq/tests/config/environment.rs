//! `DITTOQ__` variables override the file.

use std::ffi::OsStr;

use dittoq::{Config, Strategy};
use dittoq_testkit::isolation::isolated;

use crate::config;

fn with_variables(variables: &[(&str, &str)], body: impl FnOnce()) {
    let variables: Vec<_> = variables
        .iter()
        .map(|(name, it)| (*name, OsStr::new(it)))
        .collect();
    isolated(&variables, body);
}

#[test]
fn a_variable_wins_over_the_same_section_of_the_file() {
    let variables = [
        ("DITTOQ__CHANNELS__HASH__STRATEGY", "lock-free"),
        ("DITTOQ__DEFAULTS__WORKERS", "37"),
        ("DITTOQ__METRICS__LISTEN", "off"),
    ];
    with_variables(&variables, || {
        let text = "metrics.listen = '127.0.0.1:1'\ndefaults.workers = 5\n\
                    [channels.hash]\nstrategy = 'set-queue'\nworkers = 3";
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        let loaded = Config::load(&file).unwrap();
        assert_eq!(loaded.settings("hash").strategy(), Strategy::LockFree);
        assert_eq!(loaded.settings("hash").workers(), 3);
        assert_eq!(loaded.settings("other").workers(), 37);
        assert!(loaded.to_string().contains(r#"listen = "off""#));

        assert_eq!(Config::from_env().unwrap().settings("other").workers(), 37);
        assert_eq!(config(text).settings("other").workers(), 5);
    });
}

#[test]
fn a_variable_reaches_names_that_it_cannot_spell() {
    let variables = [
        ("DITTOQ__CHANNELS__IMAGE_RESIZE__RETRIES", "4"),
        ("DITTOQ__CHANNELS__A__B__BACKOFF_MIN", "7ms"),
        ("DITTOQ__CHANNELS__TYPO__RETRIES", "1"),
    ];
    with_variables(&variables, || {
        let config = config("[channels.Image-Resize]").with_env().unwrap();
        assert_eq!(config.unused_sections(), ["a__b", "Image-Resize", "typo"]);
        assert_eq!(config.settings("Image-Resize").retries(), 4);
        assert_eq!(config.settings("image.resize").retries(), 4);
        assert_eq!(config.settings("a__b").backoff_min().as_millis(), 7);
        assert_eq!(config.unused_sections(), ["typo"]);
    });
}

#[test]
fn a_bad_key_or_value_names_its_variable() {
    let variables = [
        ("DITTOQ__CHANNELS__HASH__CAPACITY", "0"),
        ("DITTOQ__DEFAULTS__WOKERS", "2"),
    ];
    with_variables(&variables, || {
        let error = Config::from_env().unwrap_err().to_string();
        let lines: Vec<_> = error.lines().collect();
        let starts = [
            r#"DITTOQ__CHANNELS__HASH__CAPACITY: invalid capacity "0" in [channels.hash]"#,
            r#"DITTOQ__DEFAULTS__WOKERS: unknown key "wokers" in [defaults]; did you mean "workers"?"#,
        ];
        assert_eq!(lines.len(), 2, "{error}");
        for (line, start) in lines.iter().zip(starts) {
            assert!(
                line.starts_with(&format!("environment variable {start}")),
                "{line}"
            );
        }
    });
}

#[cfg(unix)]
#[test]
fn a_malformed_variable_is_an_error_only_if_it_is_ours() {
    let bytes: &OsStr = std::os::unix::ffi::OsStrExt::from_bytes(b"\xff");
    let variables = [
        ("DITTOQ__CHANNELS__HASH_WORKERS", OsStr::new("2")),
        ("DITTOQ__METRICS__FILE", bytes),
        ("UNRELATED", bytes),
    ];
    isolated(&variables, || {
        assert_eq!(
            Config::from_env().unwrap_err().to_string(),
            "environment variable DITTOQ__CHANNELS__HASH_WORKERS: expected a name like \
             DITTOQ__DEFAULTS__KEY or DITTOQ__CHANNELS__NAME__KEY\n\
             environment variable DITTOQ__METRICS__FILE: the value is not UTF-8"
        );
    });
}
