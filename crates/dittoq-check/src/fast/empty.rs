//! An empty answer is false if, at every instant of it, some value was surely inside.

use super::case::{Life, Span, Suspects, Time, sorted_by};

/// Finds a false empty answer, with the fewest values that fill it. One that a single value
/// fills is preferred.
pub(super) fn false_answer(lives: &[Life], empties: &[Span]) -> Option<Suspects> {
    if empties.is_empty() {
        return None;
    }
    let cover = Cover::new(lives);
    let fills = |reach: Option<Time>, empty: &Span| reach.is_some_and(|reach| reach > empty.end);
    let alone = |empty: &Span| fills(cover.at(empty.start).map(|step| step.leaves), empty);
    let jointly = |empty: &Span| fills(cover.at(empty.start).map(|step| step.gap), empty);
    let first = empties.iter().position(jointly)?;
    let index = first + empties[first..].iter().position(alone).unwrap_or(0);

    let Span { start, end } = empties[index];
    let mut chain = Vec::new();
    let mut time = start;
    while time <= end {
        let step = cover.at(time)?;
        chain.push(step.life);
        time = step.leaves;
    }
    Some(Suspects {
        lives: chain,
        empties: vec![index],
    })
}

/// When values are surely inside, as a step for each value that outstays all that came before.
struct Cover(Vec<Step>);

struct Step {
    life: usize,
    enters: Time,
    leaves: Time,
    /// The first instant from `leaves` on at which nothing is surely inside.
    gap: Time,
}

impl Cover {
    fn new(lives: &[Life]) -> Self {
        let mut steps: Vec<Step> = Vec::new();
        for (enters, life) in sorted_by(lives, |life| life.lingers().then_some(life.put.end)) {
            let leaves = lives[life].take.start;
            if steps.last().is_none_or(|last| leaves > last.leaves) {
                steps.push(Step {
                    life,
                    enters,
                    leaves,
                    gap: leaves,
                });
            }
        }
        for next in (1..steps.len()).rev() {
            if steps[next].enters < steps[next - 1].leaves {
                steps[next - 1].gap = steps[next].gap;
            }
        }
        Self(steps)
    }

    /// Of the values surely inside at `time`, the one that stays longest.
    fn at(&self, time: Time) -> Option<&Step> {
        let entered = self.0.partition_point(|step| step.enters < time);
        self.0[..entered].last().filter(|step| step.leaves > time)
    }
}
