//! The examples, run as a user would run them.

#![cfg(not(dittoq_loom))]

mod checksum;
mod crawler;
mod dashboard;
mod index;
mod service;
mod support;
mod web;
mod webhooks;

#[test]
fn the_smallest_program_greets_in_order() {
    let run = support::Run::of(&mut support::example("channel"));
    let greetings = "Hello, Earth\nHello, Mars\nHello, Venus\n";
    assert_eq!((run.status, &*run.stdout), (0, greetings.as_bytes()));
}

#[test]
fn the_actor_counts_what_all_its_senders_sent() {
    let run = support::Run::of(&mut support::example("actor"));
    let counts = "task: 3\none: 2\ntwice: 0\n";
    assert_eq!((run.status, &*run.stdout), (0, counts.as_bytes()));
}
