//! What a reload keeps: the settings made in code, and all of them if the new config is unfit.

use std::fs;
use std::time::Duration;

use dittoq::pipeline::Running;
use dittoq::{Config, Pipeline, Strategy};
use dittoq_testkit::isolation::isolated;
use tokio::time::Instant;

use crate::config;
use crate::log::logged;

fn with(config: Config, settings: &[(&str, &str)]) -> Config {
    let set = |config: Config, (path, value): &(&str, &str)| config.with_setting(path, value);
    settings.iter().try_fold(config, set).unwrap()
}

fn start(config: &Config) -> Running<u8, u8> {
    let pipeline = Pipeline::new(config).stage("a", |task: u8| async move { Ok(task) });
    pipeline.start().unwrap()
}

fn strategy(pipeline: &Running<u8, u8>) -> Strategy {
    pipeline.stats().stages[0].strategy
}

#[tokio::test(start_paused = true)]
async fn a_rate_set_in_code_holds_under_a_watch() {
    for path in ["defaults.rate", "channels.a.rate"] {
        let file = tempfile::NamedTempFile::new().unwrap();
        let pipeline = start(&with(Config::load(&file).unwrap(), &[(path, "5/s")]));
        fs::write(&file, "defaults.strategy = 'lock-free'").unwrap();
        let control = pipeline.control().clone();
        let _watch = Config::watch(&file, move |config| control.reload(config)).unwrap();
        assert_eq!(strategy(&pipeline), Strategy::LockFree);

        let began = Instant::now();
        (0..11).for_each(|task| pipeline.input().try_send(task).unwrap());
        pipeline.join().await;
        assert!(began.elapsed() >= Duration::from_secs(2), "{path}");
    }
}

#[tokio::test]
async fn a_setting_made_in_code_lasts_until_code_changes_it() {
    let in_code = |value| with(Config::default(), &[("channels.a.strategy", value)]);
    let file = config("channels.a.strategy = 'set-queue'");
    let pipeline = start(&file);
    for (next, expected) in [
        (in_code("lock-free"), Strategy::LockFree),
        (file.clone(), Strategy::LockFree),
        (in_code("crossbeam"), Strategy::Crossbeam),
        (Config::default(), Strategy::Crossbeam),
        (file.clone(), Strategy::Crossbeam),
    ] {
        pipeline.reload(&next);
        assert_eq!(strategy(&pipeline), expected);
    }
}

#[tokio::test]
async fn a_channels_own_section_still_wins_over_a_default_set_in_code() {
    let pipeline = start(&with(config(""), &[("defaults.strategy", "lock-free")]));
    pipeline.reload(&config("channels.a.strategy = 'set-queue'"));
    assert_eq!(strategy(&pipeline), Strategy::SetQueue);
    pipeline.reload(&config("defaults.strategy = 'set-queue'"));
    assert_eq!(strategy(&pipeline), Strategy::LockFree);
}

#[tokio::test]
async fn a_variable_and_code_keep_their_order_across_a_reload() {
    let variable = ("DITTOQ__CHANNELS__A__STRATEGY", "set-queue".as_ref());
    isolated(&[variable], || {
        let setting = [("channels.a.strategy", "lock-free")];
        let variable_last = with(config(""), &setting).with_env().unwrap();
        let code_last = with(Config::from_env().unwrap(), &setting);
        let strategies = [variable_last, code_last].map(|first| {
            let pipeline = start(&first);
            pipeline.reload(&Config::from_env().unwrap());
            strategy(&pipeline)
        });
        assert_eq!(strategies, [Strategy::SetQueue, Strategy::LockFree]);
    });
}

#[tokio::test]
async fn a_file_that_conflicts_with_the_code_is_refused_whole() {
    let file = config("[defaults]\nstrategy = 'lock-free'\nbackoff_max = '1s'");
    let least = ("defaults.backoff_min", "5s");
    let pipeline = start(&with(config(""), &[least]));
    let lines = logged(|| pipeline.reload(&file));
    let error = "backoff_min (5s) is above backoff_max (1s) in [defaults]";
    let line = format!("ERROR keeping the old settings error={error}");
    assert_eq!(
        (lines, strategy(&pipeline)),
        (vec![line], Strategy::SetArray)
    );

    let pipeline = start(&with(config(""), &[least, ("defaults.backoff_max", "9s")]));
    pipeline.reload(&file);
    assert_eq!(strategy(&pipeline), Strategy::LockFree);
}

#[tokio::test]
async fn a_reload_from_an_emptied_file_keeps_the_old_settings() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let load = |text| {
        fs::write(&file, text).unwrap();
        Config::load(&file).unwrap()
    };
    let pipeline = start(&load("defaults.strategy = 'lock-free'"));
    let lines = logged(|| pipeline.reload(&load("\n")));
    assert!(lines.concat().contains("the config is empty"), "{lines:?}");
    assert_eq!(strategy(&pipeline), Strategy::LockFree);
    pipeline.reload(&load("# No keys.\n"));
    assert_eq!(strategy(&pipeline), Strategy::SetArray);
}
