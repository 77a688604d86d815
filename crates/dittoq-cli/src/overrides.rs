//! Loads the config, and overrides its keys with options and with the command's own settings.

use std::path::Path;

use anyhow::anyhow;
use dittoq::Config;

/// Loads the config from the environment, and from `file` if there is one.
pub fn load_config(file: Option<&Path>) -> anyhow::Result<Config> {
    Ok(file.map_or_else(Config::from_env, Config::load)?)
}

/// Sets the key at `path` to the value of `option`, if that was given. An error names the option,
/// and not the config's section.
pub fn set_option(
    config: Config,
    option: &str,
    path: &str,
    value: &Option<String>,
) -> anyhow::Result<Config> {
    let Some(value) = value else {
        return Ok(config);
    };
    config.with_setting(path, value).map_err(|error| {
        // The config's message names the section in brackets, and then says what was expected.
        let message = error.to_string();
        let Some((start, expected)) = message.rsplit_once("]; ") else {
            return anyhow!("{option}: {message}");
        };
        let expected = expected.trim_end_matches(" (without quotes)");
        // The config's message omits a value that may be a secret, so this one must too.
        match start.contains('"') {
            true => anyhow!("invalid {option} {value:?}; {expected}"),
            false => anyhow!("invalid {option}; {expected}"),
        }
    })
}

/// Sets these keys in the section of `channel`.
pub fn set_channel_keys(
    mut config: Config,
    channel: &str,
    keys: &[(&str, &str)],
) -> anyhow::Result<Config> {
    anyhow::ensure!(!channel.is_empty(), "a channel needs a name");
    for (key, value) in keys {
        config = config.with_setting(&format!("channels.{channel}.{key}"), value)?;
    }
    Ok(config)
}

/// Returns the name of the stage that passes on the output of the jobs of `stage`.
pub fn output_stage(stage: &str) -> String {
    format!("{stage}.output")
}

/// Configures `stage` to pass outputs on one at a time, in order, and never twice.
pub fn set_sequential(config: Config, stage: &str) -> anyhow::Result<Config> {
    let keys = [
        ("strategy", "set-array"),
        ("workers", "1"),
        ("retries", "0"),
        ("timeout", "off"),
        ("hedge", "off"),
        ("rate", "off"),
    ];
    set_channel_keys(config, stage, &keys)
}
