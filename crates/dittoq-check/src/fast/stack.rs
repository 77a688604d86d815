//! A stack's order, decided by peeling values off the bottom.
//!
//! Call an instant *clear* if no value is surely inside at it. A value whose put and take each
//! contain a clear instant can lie at the bottom from the one to the other, whatever happens above
//! it, so the history holds exactly if it holds without that value. Removing it clears more
//! instants. The history holds if and only if this peels every value.
//!
//! Instants only ever become clear, and each wakes the operations that contain it once, so with a
//! tree for either job the whole takes O(n log n).

use super::case::{Life, NEVER, Span, Suspects, Time, sorted_by};
use super::trees::{Depths, PrefixMin, Stabber};

/// The instant at which a life begins or ceases to be surely inside. At equal times exits sort
/// first, as lives that merely touch leave that instant clear.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Edge {
    time: Time,
    enters: bool,
    life: usize,
}

/// Finds values that no order of a stack can serve: a pair, if there is one.
pub(super) fn tangle(lives: &[Life]) -> Option<Suspects> {
    let stuck = peel(lives, &crossing_edges(lives));
    let rest: Vec<Life> = stuck.iter().map(|&life| lives[life]).collect();
    let buries = |(above, below): (usize, Option<usize>)| {
        let below = below.filter(|&below| rest[below].take.end < rest[above].take.start)?;
        Some(vec![below, above])
    };
    let pair = most_urgent_below(&rest)
        .into_iter()
        .enumerate()
        .find_map(buries);
    let found = pair.or_else(|| smallest_cluster(&rest))?;
    Some(Suspects::lives(stuck).narrow(&Suspects::lives(found)))
}

/// The edges in order, less those that cancel like brackets. A value with no edge between its
/// own two can sit on top for just that time, and is in nobody's way.
fn crossing_edges(lives: &[Life]) -> Vec<Edge> {
    let mut edges = Vec::with_capacity(2 * lives.len());
    for (life, Life { put, take }) in lives.iter().enumerate().filter(|(_, it)| it.lingers()) {
        let edge = |time, enters| Edge { time, enters, life };
        edges.extend([edge(put.end, true), edge(take.start, false)]);
    }
    edges.sort_unstable();
    let mut kept = 0;
    for next in 0..edges.len() {
        if kept > 0 && edges[kept - 1].life == edges[next].life {
            kept -= 1;
        } else {
            edges[kept] = edges[next];
            kept += 1;
        }
    }
    edges.truncate(kept);
    edges
}

/// Peels all that can be peeled, and returns the lives that are left.
fn peel(lives: &[Life], edges: &[Edge]) -> Vec<usize> {
    // For each life, the edges strictly between its own.
    let mut inside = vec![0..0; lives.len()];
    let mut depths = Vec::with_capacity(edges.len());
    let mut waiting: Vec<(Span, usize)> = Vec::with_capacity(edges.len());
    let mut depth = 0;
    for (place, &Edge { enters, life, .. }) in edges.iter().enumerate() {
        if enters {
            inside[life].start = place + 1;
            depths.push(depth);
            depth += 1;
            waiting.push((lives[life].put, life));
        } else {
            inside[life].end = place;
            depth -= 1;
            depths.push(depth);
            waiting.push((lives[life].take, life));
        }
    }

    let mut cleared = Vec::new();
    let mut depths = Depths::new(&depths, &mut cleared);
    let mut waiting = Stabber::new(waiting);
    let mut woken = vec![0u8; lives.len()];
    while let Some(place) = cleared.pop() {
        waiting.remove_containing(edges[place].time, &mut |life| {
            woken[life] += 1;
            if woken[life] == 2 {
                depths.lower(&inside[life], &mut cleared);
            }
        });
    }
    let entries = edges.iter().filter(|edge| edge.enters);
    entries
        .map(|edge| edge.life)
        .filter(|&life| woken[life] < 2)
        .collect()
}

/// For each life: of the values surely inside throughout its put, and so below it, the one whose
/// take ends first. The life must be taken before that.
pub(super) fn most_urgent_below(lives: &[Life]) -> Vec<Option<usize>> {
    let exits = sorted_by(lives, |life| Some(life.take.start));
    let exits_after = |time| exits.len() - exits.partition_point(|&(exit, _)| exit <= time);
    let mut entries = sorted_by(lives, |life| Some(life.put.end))
        .into_iter()
        .peekable();
    // Indexed by exit, the latest first.
    let mut entered = PrefixMin::new(lives.len());
    let mut below = vec![None; lives.len()];
    for (start, above) in sorted_by(lives, |life| Some(life.put.start)) {
        while let Some((_, life)) = entries.next_if(|&(end, _)| end < start) {
            let Span { start, end } = lives[life].take;
            if end != NEVER {
                entered.offer(exits_after(start), (end, life));
            }
        }
        below[above] = (entered.least_before(exits_after(lives[above].put.end))).map(|it| it.1);
    }
    below
}

/// The smallest run of lives with no clear instant inside it. They come in order of entry.
fn smallest_cluster(lives: &[Life]) -> Option<Vec<usize>> {
    let mut clusters: Vec<Vec<usize>> = Vec::new();
    let mut reach = Time::MIN;
    for (index, life) in lives.iter().enumerate() {
        match clusters.last_mut() {
            Some(cluster) if life.put.end < reach => cluster.push(index),
            _ => clusters.push(vec![index]),
        }
        reach = reach.max(life.take.start);
    }
    clusters.into_iter().min_by_key(Vec::len)
}
