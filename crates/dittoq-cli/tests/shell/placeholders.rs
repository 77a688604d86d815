//! `--expand`, and what becomes of its placeholders without it.

use std::collections::BTreeSet;

use crate::support::{Folder, numbers, sorted};

const ALL: &str = r"printf '%s|%s|%s|%s|%s|%s|%s\n' {} {.} {/} {//} {/.} {#} {%}";

#[test]
fn each_placeholder_has_its_meaning() {
    let expected = "\
        dir/a b.tar.gz|dir/a b.tar|a b.tar.gz|dir|a b.tar|1|1\n\
        .bashrc||.bashrc|.||2|1\n\
        /d.x/plain|/d.x/plain|plain|/d.x|plain|3|1\n\
        a//b/|a//b/||a||4|1\n\
        /{#}.{}|/{#}|{#}.{}|/|{#}|5|1\n";
    let lines = expected.lines().map(|it| it.split('|').next().unwrap());
    let folder = Folder::new();
    let call = folder.dittoq(&format!("run -j1 --expand {ALL}"));
    assert_eq!(
        call.run(Vec::from_iter(lines).join("\n")).quietly(),
        expected
    );
}

#[test]
fn every_short_path_expands_as_in_gnu_parallel() {
    let folder = Folder::new();
    let version = folder.shell("HOME=$PWD parallel --version").run("").stdout;
    if !version.starts_with("GNU parallel") {
        return eprintln!("skipped: GNU parallel is not installed");
    }
    let (mut paths, mut list) = (vec![String::new()], String::new());
    for _ in 0..5 {
        let longer = |path: &String| ['a', '.', '/'].map(|it| format!("{path}{it}"));
        paths = paths.iter().flat_map(longer).collect();
        list += &(paths.join("\n") + "\n");
    }
    let run = |tool| folder.shell(&format!("{tool} {ALL}")).run(&list).stdout;
    let ours = run("dittoq run -j1 --expand");
    assert_eq!(ours.lines().count(), 363);
    assert_eq!(ours, run("HOME=$PWD parallel -j1 -kq"));
}

#[test]
fn the_line_is_appended_only_if_no_placeholder_is_replaced() {
    let folder = Folder::new();
    let run = |words| folder.dittoq(&format!("run {words}")).run("\na.b").stdout;
    assert_eq!(run("--expand echo {#}"), "2\n");
    assert_eq!(run("--expand echo {x}"), "{x} a.b\n");
    assert_eq!(run("--expand --dry-run mv {} {.}.md"), "mv a.b a.md\n");
    assert_eq!(run("echo {.}"), "{.} a.b\n");
}

#[test]
fn without_the_option_they_stay_text_with_a_warning() {
    let folder = Folder::new();
    for text in ["{.}", "{/}", "{//}", "{/.}", "{#}", "{%}"] {
        let run = |option| {
            folder
                .dittoq(&format!("run {option} echo {{}}{text}"))
                .run("a")
        };
        let warning = format!("{text} is passed on as text");
        assert_eq!(run("").saying(0, &warning), format!("a{text}\n"));
        run("--dry-run").saying(0, "--expand");
        assert_eq!(run("--no-expand").quietly(), format!("a{text}\n"));
    }
    let call = folder.dittoq("run sh -c 'echo ${#}' sh");
    assert_eq!(call.run("a").quietly(), "1\n");
    folder.write("my.toml", "channels.run.command = ['echo', '{/}']");
    let call = folder.dittoq("run --config my.toml");
    call.run("a").saying(0, "--expand");
}

#[test]
fn no_two_running_jobs_share_a_slot() {
    let folder = Folder::new();
    folder.job("mkdir slot$1 || exit; touch $2; await 1; await 2; await 3; rmdir slot$1; echo $1");
    let call = folder.dittoq("run -j3 --expand sh job {%} {}");
    let printed = call.run(numbers(40)).quietly();
    assert_eq!(BTreeSet::from_iter(printed.lines()), ["1", "2", "3"].into());
}

#[test]
fn a_job_keeps_its_number_through_retries_and_a_resume() {
    let folder = Folder::new();
    folder.job("echo $1 >> ran; [ $1 != 2 ] || [ -e mended ] && echo $1 $2");
    let call = || folder.dittoq("run -j1 --retries 1 --journal j --expand sh job {#} {}");
    let printed = call().run("x\nx\ny\n").saying(1, "(2 attempts)");
    assert_eq!(printed, "1 x\n3 y\n");
    assert_eq!(sorted(&folder.read("ran")), "1\n2\n2\n3\n");
    folder.write("mended", "");
    assert_eq!(call().run("x\nx\ny\n").saying(0, "2 had"), "2 x\n");
    // With another number, a line is another command.
    assert_eq!(call().run("x\nx\nz\ny\n").saying(0, "2 had"), "3 z\n4 y\n");
}

#[test]
fn a_journal_tells_text_from_a_placeholder() {
    let folder = Folder::new();
    let run = |words| folder.dittoq(&format!("run {words}")).run("a.b");
    run("--journal text --no-expand echo {} {.}").quietly();
    run("--journal text --expand echo {} {.}").refusing("another command");
    run("--journal expanded --expand echo {} {.}").quietly();
    run("--journal expanded echo {} {.}").refusing(r#"expand "echo" "{}" "{.}""#);
    run("--journal plain echo").quietly();
    run("--journal plain --expand echo").saying(0, "1 had finished earlier");
}

#[test]
fn a_later_stage_numbers_all_its_jobs_and_cannot_be_resumed() {
    let folder = Folder::new();
    let config = "run.stages = ['a', 'b']
        channels.a.command = ['seq']
        channels.b.command = ['echo', '{#}', '{}']";
    folder.write("my.toml", config);
    let run = |option| folder.dittoq(&format!("run -k --expand --config my.toml {option}"));
    assert_eq!(run("").run("2\n1\n").quietly(), "1 1\n2 2\n3 1\n");
    run("--journal j").run("1").refusing(r#"stage "b" has {#}"#);
}
