//! Telling which task a dead letter is for, and whether to send it again.

use dittoq::pipeline::DeadLetter;

use crate::plan::{Fate, Plan};
use crate::task::{Id, Task};
use crate::verify::Record;

/// Notes a dead letter. If it is to be sent again, this cures its task and says so.
pub fn note_letter(plan: &Plan, letter: &DeadLetter, record: &Record) -> bool {
    let task = whose(plan, letter, record);
    record.notes().dead.push(task.clone());
    let is_poison = |stage| plan.fate(stage, &task.1) == Fate::IsPoison;
    let cure = |stage| record.notes().cured.insert((stage, task.1.clone()));
    plan.resends
        && plan.sides(task.0).any(is_poison)
        && letter.attempts() > 0
        && plan.sides(task.0).all(cure)
}

/// A fork and its sides all count as its first side.
pub fn stage_named(plan: &Plan, name: &str) -> usize {
    let stage = plan.stages.iter().position(|it| it.name == name);
    assert!(stage.is_some() || name == "fork", "{name} is no stage");
    plan.sides(stage.unwrap_or(plan.stages.len() - 1)).start
}

/// The stage and the task of a dead letter.
pub fn whose(plan: &Plan, letter: &DeadLetter, record: &Record) -> (usize, Id) {
    let stage = stage_named(plan, letter.stage());
    let id = match (letter.task::<Task>(), letter.task::<Vec<u8>>()) {
        (Some(task), _) => task.id.clone(),
        (_, Some(body)) => {
            let mut envelope: serde_json::Value = serde_json::from_slice(body).unwrap();
            serde_json::from_value(envelope["task"][0].take()).unwrap()
        }
        _ => record.notes().moved[&(stage, letter.id())].clone(),
    };
    (stage, id)
}
