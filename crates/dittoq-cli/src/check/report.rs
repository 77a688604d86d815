//! Reports the verdict on a history as text, as JSON, as a timeline and as an exit status.

use std::process::ExitCode;

use dittoq_check::format::{self, Value};
use dittoq_check::{Access, Call, InvalidHistory, Model, Verdict};
use indicatif::HumanCount;

#[derive(Debug)]
pub struct Report<'a> {
    model: Model,
    history: &'a [Access<Value>],
    verdict: Verdict<Call<Value>, Option<Value>>,
}

impl<'a> Report<'a> {
    pub fn of(model: Model, history: &'a [Access<Value>]) -> Result<Self, InvalidHistory> {
        Ok(Self {
            model,
            history,
            verdict: dittoq_check::check(model, history)?,
        })
    }

    pub fn status(&self) -> ExitCode {
        ExitCode::from(match self.verdict {
            Verdict::Holds => 0,
            Verdict::Violated(_) => 1,
            Verdict::Undecided(_) => 3,
        })
    }

    fn verdict_name(&self) -> &'static str {
        match self.verdict {
            Verdict::Holds => "holds",
            Verdict::Violated(_) => "violated",
            Verdict::Undecided(_) => "undecided",
        }
    }

    /// Returns a line such as `holds: exact queue, 1,200 operations`.
    fn headline(&self) -> String {
        let count = HumanCount(self.history.len() as u64);
        let plural = if count.0 == 1 { "" } else { "s" };
        format!(
            "{}: {}, {count} operation{plural}",
            self.verdict_name(),
            self.model
        )
    }

    fn reason(&self) -> Option<&str> {
        match &self.verdict {
            Verdict::Holds => None,
            Verdict::Violated(witness) => Some(witness.reason()),
            Verdict::Undecided(reason) => Some(reason),
        }
    }

    pub fn timeline(&self) -> String {
        dittoq_check::timeline(&self.headline(), self.history, &self.verdict)
    }

    pub fn text(&self) -> String {
        let headline = self.headline();
        match &self.verdict {
            Verdict::Holds => format!("{headline}\n"),
            Verdict::Violated(witness) => format!("{headline}\n{witness}\n"),
            Verdict::Undecided(reason) => format!("{headline}\n{reason}\n"),
        }
    }

    /// Returns the report as one line of JSON. The witness's operations are in the history format.
    pub fn json(&self) -> String {
        let witness = self.verdict.witness().map_or("null".to_owned(), |witness| {
            let operations = Vec::from_iter(witness.operations().iter().map(format::encode));
            format!("[{}]", operations.join(","))
        });
        let fields = [
            format!(r#""verdict":"{}""#, self.verdict_name()),
            format!(r#""model":"{}""#, self.model.name()),
            format!(r#""exact":{}"#, self.model.is_exact()),
            format!(r#""operations":{}"#, self.history.len()),
            format!(r#""reason":{}"#, serde_json::json!(self.reason())),
            format!(r#""witness":{witness}"#),
        ];
        format!("{{{}}}\n", fields.join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_check_that_cannot_finish_says_undecided_and_exits_3() {
        let report = Report {
            model: Model::STACK.exact(),
            history: &[Access::pending(0, Call::Take, 0)],
            verdict: Verdict::Undecided("too long".to_owned()),
        };
        assert_eq!(report.status(), ExitCode::from(3));
        let text = "undecided: exact stack, 1 operation\ntoo long\n";
        assert_eq!(report.text(), text);
        let json: serde_json::Value = serde_json::from_str(&report.json()).unwrap();
        assert_eq!(
            [&json["verdict"], &json["reason"]],
            ["undecided", "too long"]
        );
        assert!(json["witness"].is_null());
    }
}
