//! What a pipeline says of the sections that it does not use.

use dittoq::pipeline::Running;
use dittoq::{Config, Pipeline};

use crate::config;
use crate::log::logged;

fn start(config: &Config, stage: &str) -> Running<u8, u8> {
    let pipeline = Pipeline::new(config).stage(stage, |task: u8| async move { Ok(task) });
    pipeline.start().unwrap()
}

#[tokio::test]
async fn two_pipelines_on_one_config_do_not_warn_of_each_other() {
    for (first, second, text) in [
        ("resize", "mail", "[channels.resize]\n[channels.mail]"),
        ("send-a", "send-b", "[channels.send-a]\n[channels.send-b]"),
        ("shard1", "shard2", "[channels.shard2]"),
    ] {
        let (shared, mut pipelines) = (config(text), Vec::new());
        let lines = logged(|| pipelines.extend([first, second].map(|it| start(&shared, it))));
        let so_far = "INFO no stage or channel has used this section of the config so far";
        assert_eq!(lines, [format!("{so_far} section={second:?}")]);

        let lines = logged(|| pipelines.iter().for_each(|it| it.reload(&config(text))));
        assert_eq!(lines, [""; 0]);
    }
}

#[tokio::test]
async fn a_misspelt_section_is_warned_of_with_its_stage() {
    for section in ["thmub", "Thumb", "thumbs"] {
        let text = format!("[channels.{section}]");
        let first = config(&text).with_setting("channels.thumb.retries", 1);
        let lines = logged(|| start(&first.unwrap(), "thumb").reload(&config(&text)));
        let warning = "WARN no stage or channel uses this section of the config";
        let warning = format!(r#"{warning}; did you mean "thumb"? section={section:?}"#);
        assert_eq!(lines, [warning.as_str(); 2]);
    }
}
