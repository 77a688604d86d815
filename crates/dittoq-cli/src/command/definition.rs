//! The command of a stage.

use std::ffi::OsString;
use std::path::PathBuf;

use super::exec;
use super::template::{Syntax, Template};

/// A command whose words are valid, and whose program has been found.
#[derive(Debug)]
pub struct Command {
    pub template: Template,
    /// The program is looked up once. This is `None` if its name has a placeholder.
    pub(super) program: Option<PathBuf>,
}

impl Command {
    pub fn new(words: Vec<OsString>, syntax: Syntax) -> anyhow::Result<Self> {
        let template = Template::new(words, syntax)?;
        let program = template.program().map(exec::locate).transpose()?;
        Ok(Self { template, program })
    }
}
