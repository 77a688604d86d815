//! Logging the sections that nothing uses.
//!
//! Such a section may be meant for a pipeline that starts later, or for another program. So it is
//! called misspelt only if there is a stage that it was probably meant for.

use std::sync::Arc;

use super::handle::Config;
use super::tree::normalize_name;

impl Config {
    /// Logs each `[schedules.NAME]` section whose name is not in `used`.
    pub(crate) fn report_unused_schedules(&self, used: &[&str]) {
        for schedule in self.schedule_names() {
            if !used
                .iter()
                .any(|it| normalize_name(it) == normalize_name(&schedule))
            {
                tracing::info!(target: "dittoq", schedule, "this pipeline has no such schedule");
            }
        }
    }

    /// Logs each section that has not been used through this config, and that applies to none of
    /// the channels that `channel_names` returns.
    pub(crate) fn log_unused_sections(
        &self,
        stages: &[&str],
        channel_names: impl FnOnce() -> Vec<Arc<str>>,
    ) {
        let mut unused = self.unused_sections();
        if unused.is_empty() {
            return;
        }
        // A config that was just loaded does not know of the channels that were built from an older
        // one.
        for channel in channel_names() {
            for used in self.document.section_names(&channel) {
                unused.retain(|section| section != used);
            }
        }
        let has_no_section = |stage: &&&str| !self.document.has_section_in_text(stage);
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

/// Returns whether the names differ by at most about one edit in four letters. Names that differ
/// only in their digits, such as `shard1` and `shard2`, are taken to be different on purpose.
fn is_misspelling(section: &str, stage: &str) -> bool {
    let letters = |name: &str| name.replace(char::is_numeric, "");
    let distance = strsim::damerau_levenshtein(&section.to_lowercase(), &stage.to_lowercase());
    letters(section) != letters(stage) && distance <= (stage.chars().count() + 1) / 4
}
