//! Several command stages in the config.

use rustix::process::Signal;

use crate::support::{Folder, sorted};

/// The stages `split` and `show`, which run these scripts.
fn chain(split: &str, show: &str) -> Folder {
    let folder = Folder::new();
    folder.job(&format!(
        "stage=$1; shift; echo $stage $1 >> ran
        if [ $stage = split ]; then {split}; else {show}; fi"
    ));
    let stage = |name| format!("[channels.{name}]\ncommand = ['sh', 'job', '{name}', '{{}}']\n");
    let run = "run.stages = ['split', 'show']\ndefaults.capacity = 2\n";
    folder.write("my.toml", run.to_owned() + &stage("split") + &stage("show"));
    folder
}

#[test]
fn each_line_that_a_stage_prints_is_a_job_of_the_next() {
    let folder = chain("seq $1", "echo \"<$1>\"");
    let ended = folder
        .dittoq("run --config my.toml -k -j3")
        .run("2\n0\n12\n");
    let lines = [1, 2]
        .into_iter()
        .chain(1..=12)
        .map(|it| format!("<{it}>\n"));
    assert_eq!(ended.quietly(), String::from_iter(lines));
}

#[test]
fn output_with_nuls_is_split_at_them() {
    let folder = chain(r"printf 'a\nb\0c\0'", "echo \"<$1>\"");
    let ended = folder.dittoq("run --config my.toml -k").run("x");
    assert_eq!(ended.quietly(), "<a\nb>\n<c>\n");
}

#[test]
fn a_failure_names_its_stage_and_the_line_that_it_came_of() {
    let folder = chain(
        "echo $1-1; echo $1-2; [ $1 != a ]",
        "[ $1 != b-2 ] && echo $1",
    );
    let ended = folder.dittoq("run --config my.toml").run("a\nb\n");
    assert!(ended.stderr.contains(r#"line 1 "a" in stage "split""#));
    let printed = ended.saying(1, r#"line 2 "b" -> "b-2" in stage "show": exit status 1"#);
    assert_eq!(printed, "b-1\n");
}

#[test]
fn output_with_an_overlong_line_passes_nothing_on() {
    let folder = chain("echo fine; printf %0200000d 0", "echo shown");
    let ended = folder.dittoq("run --config my.toml").run("x");
    assert_eq!(ended.saying(1, "in its output, line 2 is too long"), "");
}

#[test]
fn a_resumed_chain_runs_only_what_leads_to_unfinished_jobs() {
    let folder = chain(
        "echo $1-1; echo $1-2",
        "[ $1 != b-2 ] || [ -e mended ] && echo $1",
    );
    let run = || {
        folder
            .dittoq("run --config my.toml --journal j")
            .run("a\nb\n")
    };
    assert_eq!(sorted(&run().saying(1, "1 failed")), "a-1\na-2\nb-1\n");
    folder.write("mended", "");
    folder.write("ran", "");
    assert_eq!(run().saying(0, "had finished earlier"), "b-2\n");
    assert_eq!(folder.read("ran"), "split b\nshow b-2\n");
    assert_eq!(run().saying(0, "0 jobs succeeded"), "");
}

#[test]
fn an_interrupted_chain_resumes_and_prints_each_line_once() {
    let folder = chain("seq -f $1-%g 10", "await go; echo $1");
    let call = || folder.dittoq("run --config my.toml -j2 --journal j");
    let running = call().start("a\nb\na\n");
    crate::support::wait_until("the last stage runs", || {
        folder.read("ran").contains("show")
    });
    running.signal(Signal::INT);
    running.wait_for_stderr("Ctrl-C again");
    folder.write("go", "");
    let printed = running.wait().saying(130, "the same command runs the rest");
    let printed = printed + &call().run("a\nb\na\n").saying(0, "finished earlier");
    let lines = ["a", "b", "a"]
        .iter()
        .flat_map(|it| (1..=10).map(move |n| format!("{it}-{n}\n")));
    assert_eq!(sorted(&printed), sorted(&String::from_iter(lines)));
}

#[test]
fn a_config_that_cannot_be_run_is_refused() {
    let folder = Folder::new();
    for (config, cause) in [
        (
            "run.stages = ['a']",
            r#"stage "a" in [run] needs a command"#,
        ),
        ("channels.run.command = ['no-such-tool']", "no-such-tool"),
        (
            "run.stages = ['a', 'a']\ndefaults.command = ['echo']",
            "different names",
        ),
        (
            "nats.url = 'nats://127.0.0.1:1'\n[defaults]\ncommand = ['echo']\ntransport = 'nats'",
            "dittoq worker",
        ),
    ] {
        folder.write("my.toml", config);
        let call = folder.dittoq("run --config my.toml");
        call.run("x").refusing(cause);
    }
}

#[test]
fn a_section_that_no_stage_uses_is_pointed_out() {
    let folder = Folder::new();
    folder.write("my.toml", "[channels.rnu]\nretries = 3");
    let ended = folder.dittoq("run --config my.toml echo").run("x");
    assert_eq!(ended.saying(0, r#"no stage uses the section "rnu""#), "x\n");
}

#[test]
fn a_stage_may_have_the_name_of_one_that_passes_outputs_on() {
    let folder = Folder::new();
    let config = "run.stages = ['a', 'a.output', 'b']\ndefaults.command = ['echo', '-{}']";
    folder.write("my.toml", config);
    let ended = folder.dittoq("run --config my.toml").run("x");
    assert_eq!(ended.quietly(), "---x\n");
}
