//! The admin page of a process that runs jobs.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use dittoq::Config;
use dittoq::pipeline::Control;
use dittoq_admin::{Admin, Listener, Server};

use crate::command::{JobLines, Runner, Slots, raise_open_file_limit};
use crate::threads::lock;

/// The admin page before it is served. Its address is bound before any job starts.
pub struct AdminPage {
    listener: Listener,
    /// The lines that the page shows as the bodies of jobs. This is `None` if the page is off.
    pub lines: Option<Arc<JobLines>>,
    /// The slots of each stage that runs a command.
    commands: Mutex<BTreeMap<String, Arc<Slots>>>,
}

impl AdminPage {
    pub async fn bind(config: &Config) -> anyhow::Result<Self> {
        Ok(Self {
            listener: Listener::bind(config).await?,
            lines: config.admin().listen.map(|_| Arc::default()),
            commands: Mutex::default(),
        })
    }

    /// Lets the page change the stage that `runner` serves.
    pub fn add_command(&self, stage: &str, runner: &Runner) {
        lock(&self.commands).insert(stage.to_owned(), Arc::clone(runner.slots()));
    }

    pub fn serve(self, title: &str, control: &Control, report: impl FnOnce(&str)) -> Server {
        let (lines, commands) = (self.lines, lock(&self.commands).clone());
        let admin = Admin::new(control.clone())
            .title(title)
            .look_up(move |id| lines.as_ref()?.get(id.into()))
            .before_change(move |stage, keys| prepare_change(&commands, stage, keys));
        let server = admin.serve_on(self.listener);
        (server.url()).inspect(|url| report(&format!("serving the admin page at {url}")));
        server
    }
}

/// Prepares for a change from the page, by resizing the stage's slots and raising the limit on open
/// files. Returns the reason if the change is refused.
fn prepare_change(
    commands: &BTreeMap<String, Arc<Slots>>,
    stage: &str,
    keys: &[(&str, &str)],
) -> Result<(), String> {
    let slots = commands.get(stage).ok_or_else(|| {
        format!(
            "stage {stage:?} passes outputs on one at a time and in order, so it cannot be changed"
        )
    })?;
    let workers = keys.iter().find(|it| it.0 == "workers");
    if let Some(jobs) = workers.and_then(|it| it.1.parse::<usize>().ok()) {
        let others = commands.iter().filter(|it| it.0 != stage);
        let others: usize = others.map(|it| it.1.count()).sum();
        raise_open_file_limit(others + jobs).map_err(|it| it.to_string())?;
        slots.resize(jobs);
    }
    Ok(())
}
