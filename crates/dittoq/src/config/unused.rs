//! Telling of the sections that nothing uses.
//!
//! Such a section may be meant for a pipeline that starts later, or for another program. So it is
//! called misspelt only if there is a stage that it was probably meant for.

use super::Config;
use super::tree::fold;
use crate::metrics;

impl Config {
    /// Logs each `[schedules.NAME]` that is none of `used`.
    pub(crate) fn report_unused_schedules(&self, used: &[&str]) {
        for schedule in self.schedule_names() {
            if !used.iter().any(|it| fold(it) == fold(&schedule)) {
                tracing::info!(target: "dittoq", schedule, "this pipeline has no such schedule");
            }
        }
    }

    /// Logs each section that neither this config's users nor any channel of the process has used.
    pub(crate) fn report_unused_sections(&self, stages: &[&str]) {
        let mut unused = self.unused_sections();
        if unused.is_empty() {
            return;
        }
        // A config that was just loaded has not met the channels that were built from an older one.
        for channel in metrics::channel_names() {
            for used in self.document.section_names(&channel) {
                unused.retain(|section| section != used);
            }
        }
        let has_no_section = |stage: &&&str| !self.document.has_written_section(stage);
        for section in unused {
            let mut candidates = stages.iter().filter(has_no_section);
            match candidates.find(|stage| is_misspelling(&section, stage)) {
                Some(stage) => tracing::warn!(
                    target: "dittoq",
                    section,
                    "no stage or channel uses this section of the config; did you mean {stage:?}?"
                ),
                None => tracing::info!(
                    target: "dittoq",
                    section,
                    "no stage or channel has used this section of the config so far"
                ),
            }
        }
    }
}

/// Whether the names are about one slip in four letters apart. Names that differ only in their
/// digits, such as `shard1` and `shard2`, are taken to be different on purpose.
fn is_misspelling(section: &str, stage: &str) -> bool {
    let letters = |name: &str| name.replace(char::is_numeric, "");
    let slips = strsim::damerau_levenshtein(&section.to_lowercase(), &stage.to_lowercase());
    letters(section) != letters(stage) && slips <= (stage.chars().count() + 1) / 4
}
