//! A queue's order fails only in pairs (Henzinger, Sezgin and Vafeiadis, 2013).

use super::case::{Life, Suspects, sorted_by};

/// Finds a value that was put after another, and taken before the other's take began.
pub(super) fn overtaking(lives: &[Life]) -> Option<Suspects> {
    // A value that is never surely inside cannot be overtaken, though it can overtake.
    let mut entries = sorted_by(lives, |life| life.lingers().then_some(life.put.end))
        .into_iter()
        .peekable();
    // Of the values whose puts have ended, the one whose take starts last.
    let mut slowest: Option<usize> = None;
    for (start, later) in sorted_by(lives, |life| Some(life.put.start)) {
        while let Some((_, life)) = entries.next_if(|&(end, _)| end < start) {
            if slowest.is_none_or(|other| lives[life].take.start > lives[other].take.start) {
                slowest = Some(life);
            }
        }
        if let Some(earlier) = slowest
            && lives[later].take.end < lives[earlier].take.start
        {
            return Some(Suspects::lives([earlier, later]));
        }
    }
    None
}
