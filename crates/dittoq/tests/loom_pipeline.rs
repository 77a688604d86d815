//! Every schedule of a pipeline's protocols on atomics: the race among runs, the count of inputs,
//! and the watchers of its progress.
//!
//! They are private, so their files are compiled here as they are.

#![cfg(dittoq_loom)]
#![allow(dead_code)]

#[path = "../src/pipeline/task/input_count.rs"]
mod input_count;
#[path = "../src/pipeline/task/progress.rs"]
mod progress;
#[path = "../src/pipeline/task/race.rs"]
mod race;

use loom::sync::Arc;
use loom::sync::atomic::{AtomicBool, Ordering};
use loom::thread;

use input_count::InputCount;
use progress::Progress;
use race::{Race, Runner};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum End {
    TooLate,
    Committed,
    /// It succeeded, but not first.
    Lost,
    /// It failed, and left the task to others.
    Left,
    /// It failed last, so it retries the task or buries it.
    Answered,
}

fn finish(race: &Race, runner: Option<Runner>, succeeds: bool) -> End {
    match runner {
        None => End::TooLate,
        Some(runner) if succeeds && race.succeed(runner) => End::Committed,
        Some(_) if succeeds => End::Lost,
        Some(_) if race.leave() => End::Answered,
        Some(_) => End::Left,
    }
}

#[test]
fn exactly_one_run_decides_and_no_failure_overrules_a_success() {
    for script in 0..8 {
        let succeeds = move |run: u8| script & (1 << run) != 0;
        loom::model(move || {
            let race = Arc::new(Race::new());
            let rivals = [1, 2].map(|run| {
                let race = Arc::clone(&race);
                thread::spawn(move || finish(&race, race.join(), succeeds(run)))
            });
            let mut ends = vec![finish(&race, Some(Runner::OWNER), succeeds(0))];
            ends.extend(rivals.map(|rival| rival.join().unwrap()));

            let count = |end| ends.iter().filter(|it| **it == end).count();
            assert_eq!(count(End::Committed) + count(End::Answered), 1, "{ends:?}");
            assert!(
                count(End::Lost) == 0 || count(End::Committed) == 1,
                "{ends:?}"
            );
            assert_eq!(race.join(), None);
        });
    }
}

#[test]
fn the_count_of_a_closed_input_is_final_and_covers_every_id() {
    loom::model(|| {
        let input = Arc::new(InputCount::new());
        let senders = [(); 2].map(|()| {
            let input = Arc::clone(&input);
            thread::spawn(move || input.accept())
        });
        input.close();
        let accepted = input.accepted();
        let mut ids = Vec::from_iter(senders.into_iter().filter_map(|it| it.join().unwrap()));
        ids.sort_unstable();
        assert_eq!(ids, Vec::from_iter(0..accepted));
    });
}

#[test]
fn a_watcher_sees_a_change_or_is_seen_by_whoever_made_it() {
    loom::model(|| {
        let shared = Arc::new((Progress::new(), AtomicBool::new(false)));
        let worker = thread::spawn({
            let shared = Arc::clone(&shared);
            move || {
                shared.1.store(true, Ordering::Relaxed);
                shared.0.has_watchers()
            }
        });
        let _watcher = shared.0.add_watcher();
        let sees_change = shared.1.load(Ordering::Relaxed);
        assert!(worker.join().unwrap() || sees_change);
    });
}
