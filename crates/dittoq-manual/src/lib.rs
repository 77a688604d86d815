//! The manual, so that `cargo test` compiles and runs the Rust in it, and follows its links.

macro_rules! pages {
    ($($name:ident: $path:literal,)*) => {
        $(
            #[cfg(doctest)]
            #[doc = include_str!(concat!("../../../", $path))]
            mod $name {}
        )*

        #[cfg(test)]
        const PAGES: &[&str] = &[$($path),*];
    };
}

pages! {
    readme: "README.md",
    architecture: "ARCHITECTURE.md",
    replace_a_channel: "docs/guides/replace-a-channel.md",
    process_a_batch: "docs/guides/process-a-batch.md",
    run_background_jobs: "docs/guides/run-background-jobs.md",
    operate: "docs/guides/operate.md",
    scale_out: "docs/guides/scale-out.md",
    admin: "docs/admin.md",
    audit: "docs/audit.md",
    channels: "docs/channels.md",
    checking: "docs/checking.md",
    cli: "docs/cli.md",
    config: "docs/config.md",
    control: "docs/control.md",
    durable: "docs/durable.md",
    getting_started: "docs/getting-started.md",
    idempotence: "docs/idempotence.md",
    metrics: "docs/metrics.md",
    performance: "docs/performance.md",
    pipelines: "docs/pipelines.md",
    postgres: "docs/postgres.md",
    run: "docs/run.md",
    scaling: "docs/scaling.md",
    scheduling: "docs/scheduling.md",
    snapshots: "docs/snapshots.md",
    sqlite: "docs/sqlite.md",
    stages: "docs/stages.md",
    strategies: "docs/strategies.md",
    structures: "docs/structures.md",
    workers: "docs/workers.md",
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::{Path, PathBuf};

    use super::PAGES;

    fn root() -> PathBuf {
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
    }

    #[test]
    fn every_page_is_listed_here_and_in_the_readme() {
        let readme = fs::read_to_string(root().join("README.md")).unwrap();
        for folder in ["docs", "docs/guides"] {
            for entry in fs::read_dir(root().join(folder)).unwrap() {
                let page = format!("{folder}/{}", entry.unwrap().file_name().display());
                let listed = PAGES.contains(&page.as_str()) && readme.contains(&page);
                assert!(listed || !page.ends_with(".md"), "{page}");
            }
        }
    }

    fn anchor(heading: &str) -> String {
        let words = heading.trim_start_matches(['#', ' ']).to_lowercase();
        let kept = |letter: &char| letter.is_alphanumeric() || *letter == '-';
        words.replace(' ', "-").chars().filter(kept).collect()
    }

    #[test]
    fn every_link_leads_to_a_file_and_a_heading() {
        for page in PAGES {
            let path = root().join(page);
            let text = fs::read_to_string(&path).unwrap();
            let links = text.split("](").skip(1);
            let links = links.filter_map(|rest| rest.split(')').next());
            for link in links.filter(|link| !link.contains("://")) {
                let (file, wanted) = link.split_once('#').unwrap_or((link, ""));
                let target = match file {
                    "" => path.clone(),
                    _ => path.with_file_name(file),
                };
                assert!(target.exists(), "{page}: {link}");
                if !wanted.is_empty() {
                    let target = fs::read_to_string(target).unwrap();
                    let mut headings = target.lines().filter(|line| line.starts_with('#'));
                    assert!(headings.any(|it| anchor(it) == wanted), "{page}: {link}");
                }
            }
        }
    }
}
