//! A bad config is refused, with the place and the valid choices.

use dittoq::{Config, Strategy};
use proptest::prelude::{ProptestConfig, proptest};
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::error;

/// The error for a file that holds `content`, with its path shortened to `FILE`.
fn file_error(content: impl AsRef<[u8]>) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, content).unwrap();
    let error = Config::load(&file).unwrap_err().to_string();
    error.replace(file.path().to_str().unwrap(), "FILE")
}

#[track_caller]
fn assert_starts(error: String, start: &str) {
    assert!(error.starts_with(start), "{error}");
}

#[test]
fn a_misspelt_strategy_has_file_line_nearest_name_and_choices() {
    let error = file_error("\u{feff}# é\r\n[channels.hash]\r\nstrategy = 'set-qeue'\r\n");
    let names: Vec<_> = Strategy::ALL.iter().map(|it| it.name()).collect();
    let start =
        r#"FILE:3: unknown strategy "set-qeue" in [channels.hash]; did you mean "set-queue"?"#;
    assert_eq!(
        error,
        format!("{start} The choices are: {}", names.join(", "))
    );
}

#[test]
fn what_comes_with_pasted_text_is_named() {
    let space = "a no-break space (U+00A0); type a plain space";
    for (line, cause) in [
        ("workers\u{a0}= 4", space),
        ("workers =\u{a0}4", space),
        ("\u{a0}\u{a0}workers = 4", space),
        ("workers = 4\u{a0}", space),
        ("\u{a0}", space),
        ("command = ['it’s',\u{a0}'x']", space),
        ("strategy = 'lock-free\u{a0}'", space),
        ("'workers\u{a0}' = 4", space),
        ("timeout = “30s”", "a curly quote (U+201C); type a plain \""),
        (
            "timeout = \"30s”",
            "a curly quote (U+201D); type a plain \"",
        ),
        ("timeout = ‘30s’", "a curly quote (U+2018); type a plain '"),
        (
            "[channels.“b c”]",
            "a curly quote (U+201C); type a plain \"",
        ),
        ("strategy = 'lock–free'", "dash (U+2013); type a plain -"),
        ("\u{200b}workers = 4", "character (U+200B); delete it"),
        ("```", "a Markdown code fence; delete it"),
    ] {
        for rest in ["", "\r\nretries = 1\r\n"] {
            let error = file_error(format!("# “é”\n[channels.a]\n{line}{rest}"));
            let is_named = error.starts_with("FILE:3: ") && error.ends_with(cause);
            assert!(is_named, "{line:?}: {error}");
        }
    }
}

#[test]
fn a_curly_quote_in_a_string_or_a_comment_is_not_blamed() {
    for line in ["workers 4 # it’s", "command = [\"it’s\" \"x\"]"] {
        let error = error(&format!("[defaults]\n{line}"));
        assert!(!error.contains("curly"), "{error}");
    }
    let config = crate::config("[defaults]\ncommand = ['“a\u{a0}b”']");
    assert_eq!(config.settings("a").command().unwrap(), ["“a\u{a0}b”"]);
}

#[test]
fn unknown_and_misplaced_names_are_refused() {
    for (text, start) in [
        (
            "[defaults]\ncapcity = 1",
            r#"line 2: unknown key "capcity" in [defaults]; did you mean "capacity"?"#,
        ),
        (
            "[metrics]\nport = 1",
            r#"line 2: unknown key "port" in [metrics]; the choices are: listen, file"#,
        ),
        (
            "[channel.hash]",
            r#"line 1: unknown section "channel"; did you mean "channels"?"#,
        ),
        (
            "[channels.a.b]",
            r#"line 1: unknown key "b" in [channels.a]"#,
        ),
        (
            "workers = 2",
            r#"line 1: the key "workers" belongs in [defaults]"#,
        ),
        (
            "[channels]\nworkers = 2",
            r#"line 2: the key "workers" belongs in [defaults]"#,
        ),
        ("[[defaults]]", r#"line 1: "defaults" must be a section"#),
        ("channels.hash = 1", r#"line 1: "hash" must be a section"#),
    ] {
        assert_starts(error(text), start);
    }
}

#[test]
fn no_bad_value_becomes_a_default() {
    let cases: &[(&str, &[&str])] = &[
        ("strategy", &["1", "''", "['set-queue']"]),
        (
            "capacity",
            &["0", "-1", "1.5", "'16'", "true", "99999999999999999999999"],
        ),
        ("workers", &["0", "100001", "4294967297", "'many'", "{}"]),
        ("duplicates", &["'yes'", "false"]),
        ("retries", &["-1", "3.0"]),
        ("backoff_min", &["'off'", "'0s'"]),
        (
            "timeout",
            &[
                "30",
                "'30'",
                "'-1s'",
                "'5M'",
                "'99999999999999999999d'",
                "00:00:30",
            ],
        ),
        (
            "hedge",
            &["'p0'", "'p100'", "'pNaN'", "'p-5'", "'95'", "'on'", "95"],
        ),
        ("hedge_budget", &["0.1", "10", "'101%'", "'-1%'", "'inf%'"]),
        (
            "rate",
            &[
                "100", "'100'", "'0/s'", "'1.5/s'", "'1/'", "'1/0s'", "'2/ns'",
            ],
        ),
        (
            "listen",
            &[
                "9464",
                "':9464'",
                "'127.0.0.1'",
                "'localhost:99999'",
                "'http://a:1'",
            ],
        ),
        ("audit", &["true", "'on'"]),
        ("transport", &["'kafka'"]),
        ("ack_wait", &["'99ms'", "'25h'"]),
        ("max_crashes", &["1", "1001", "'never'"]),
        (
            "command",
            &["'gzip -k'", "[]", "['']", "['sleep', 1]", r#"["a\u0000"]"#],
        ),
        ("file", &["''", "true"]),
    ];
    for (key, values) in cases {
        let in_metrics = ["listen", "file"].contains(key);
        let section = if in_metrics {
            "[metrics]"
        } else {
            "[defaults]"
        };
        for value in *values {
            let error = error(&format!("{section}\n{key} = {value}"));
            let (fault, help) = error.split_once(&format!(" in {section}; ")).unwrap();
            assert!(
                fault.starts_with("line 2: ") && fault.contains(key),
                "{error}"
            );
            assert!(
                help.contains("expected") || help.contains("choices"),
                "{error}"
            );
        }
    }
}

#[test]
fn crossed_backoff_bounds_are_refused_across_sections() {
    assert_eq!(
        error("[defaults]\nbackoff_max = '1s'\n[channels.a]\nbackoff_min = '2s'"),
        "line 4: backoff_min (2s) is above backoff_max (1s) in [channels.a]"
    );
}

#[test]
fn a_chain_needs_different_stages_that_each_have_a_command() {
    assert_eq!(
        error("channels.a.command = ['true']\n[run]\nstages = ['a', 'b']"),
        r#"line 3: the stage "b" in [run] needs a command in [channels.b]"#
    );
    assert_starts(error("run.stages = ['a', 'a']"), "line 1: invalid stages");
}

#[test]
fn every_problem_is_listed_in_the_order_of_the_file() {
    let listed = error("[metrics]\nfile = 1\n[defaults]\nworkers = 0\ncapacity = 0");
    let places: Vec<_> = listed.lines().map(|line| &line[..7]).collect();
    assert_eq!(places, ["line 2:", "line 4:", "line 5:"]);

    let many: String = (0..50).map(|key| format!("key{key} = 1\n")).collect();
    assert_eq!(error(&many).lines().nth(20), Some("and 30 more"));
}

#[test]
fn broken_syntax_has_its_line() {
    for broken in [
        "strategy = set-queue",
        "[channels",
        "workers = 2",
        "rate = \"1/s",
    ] {
        let error = file_error(format!("[defaults]\nworkers = 1\n{broken}\n"));
        assert_starts(error, "FILE:3: invalid TOML: ");
    }
}

#[test]
fn deep_nesting_is_an_error_and_not_a_stack_overflow() {
    let depth = 100_000;
    assert_starts(error(&format!("a = {}", "[".repeat(depth))), "line 1: ");
    assert!(error(&format!("{}b = 1", "a.".repeat(depth))).contains("invalid TOML"));
}

#[test]
fn other_encodings_are_named() {
    let utf16: Vec<_> = "\u{feff}[defaults]"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    assert_starts(file_error(utf16), "FILE: the config looks like UTF-16");
    assert_starts(
        file_error(b"[defaults]\n# caf\xe9\n"),
        "FILE:2: invalid UTF-8",
    );
}

#[test]
fn a_missing_file_is_named() {
    let error = Config::load("no/such.toml").unwrap_err();
    assert_starts(error.to_string(), "no/such.toml: cannot read the config: ");
}

#[test]
fn a_config_over_one_mebibyte_is_refused() {
    let most = "#".repeat(1 << 20);
    assert!(most.parse::<Config>().is_ok());
    let refusal = "the config is over the limit of 1 MiB";
    assert_eq!(error(&format!("{most}#")), refusal);
    assert_eq!(file_error(format!("{most}#")), format!("FILE: {refusal}"));
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_value_is_refused_or_survives_being_shown(
        key in select(&["capacity", "timeout", "hedge", "hedge_budget", "rate"][..]),
        value in "p?[0-9]{0,3}(\\.[0-9]{1,3})?(/[0-9]{0,2})?(%|ns|us|ms|s|m|h|d|M|é)?",
    ) {
        if let Ok(first) = Config::default().with_setting(&format!("defaults.{key}"), &value) {
            let (first, second) = (first.settings("a"), crate::config(&first.to_string()).settings("a"));
            assert_eq!(first.capacity(), second.capacity());
            assert_eq!(first.timeout(), second.timeout());
            assert_eq!(first.hedge(), second.hedge());
            assert_eq!(first.hedge_budget(), second.hedge_budget());
            assert_eq!(first.rate(), second.rate());
        }
    }
}
