//! Help, the version and completions.

use crate::support::Folder;

fn commands(folder: &Folder) -> Vec<String> {
    let help = folder.dittoq("--help").run("").quietly();
    let list = help.split_once("Commands:\n").unwrap().1;
    let lines = list.lines().take_while(|line| !line.is_empty());
    let names = lines.filter_map(|line| line.split_whitespace().next());
    names.filter(|it| *it != "help").map(Into::into).collect()
}

#[test]
fn the_version_is_the_package_s() {
    let version = Folder::new().dittoq("--version").run("").quietly();
    assert_eq!(version, format!("dittoq {}\n", env!("CARGO_PKG_VERSION")));
}

#[test]
fn every_command_has_help_with_examples() {
    let folder = Folder::new();
    let mut commands = commands(&folder);
    commands.extend(["config check", "queue take"].map(Into::into));
    for command in commands {
        let help = folder
            .dittoq(&format!("{command} --help"))
            .run("")
            .quietly();
        let examples = help.split_once("Examples:\n").map(|it| it.1);
        let call = format!("dittoq {command}");
        assert!(examples.is_some_and(|it| it.contains(&call)), "{help}");
    }
}

#[test]
fn completions_know_every_command() {
    let folder = Folder::new();
    for shell in ["bash", "zsh", "fish"] {
        let script = folder.dittoq(&format!("completions {shell}"));
        let script = script.run("").quietly();
        assert!(commands(&folder).iter().all(|it| script.contains(it)));
        assert!(script.contains("keep-order"), "{shell}");
    }
}

#[test]
fn bash_completes_an_option() {
    let folder = Folder::new();
    let script = "eval \"$(dittoq completions bash)\"
        COMP_WORDS=(dittoq run --jou) COMP_CWORD=2
        _dittoq dittoq --jou run; echo \"${COMPREPLY[@]}\"";
    assert_eq!(folder.shell("bash").run(script).quietly(), "--journal\n");
}
