//! The two schedules that break the published algorithm, a step at a time.

use super::*;

/// A put up to its compare-and-swap. Returns the old top, and the node that the hint should move to.
fn put_without_moving_the_hint<'a, T>(
    stack: &PhysicalSetStack<T>,
    task: T,
    guard: &'a Guard<'a>,
) -> (Seen<'a, T>, Seen<'a, T>) {
    let top = stack.find_top(guard).unwrap();
    let node = Node::allocate(SharedPayload::new(task));
    // SAFETY: the node is new.
    let linked = unsafe { PhysicalSetStack::link(&top, node) }.unwrap();
    (top, linked)
}

#[test]
fn a_node_is_not_retired_while_a_delayed_put_can_point_the_top_at_it() {
    let stack = PhysicalSetStack::new();
    reclaim::pinned(|guard| {
        let (below, linked) = put_without_moving_the_hint(&stack, 7, guard);
        let routes = || linked.node().routes.load(Relaxed);

        // Another thread takes the task and unlinks the node, where one would expect to retire it.
        assert_eq!(stack.take(), Some(7));
        assert_eq!(below.node().upper.load(Relaxed), Node::EMPTY);
        assert_eq!(stack.hint(guard).raw, below.raw);

        // The put resumes, and any later call finds the unlinked node through the top.
        stack.raise(&below, &linked);
        assert_eq!(stack.hint(guard).raw, linked.raw);
        assert_eq!(routes(), 1);

        assert_eq!(stack.take(), None);
        assert_eq!(routes(), 0);
        assert!(!linked.add_route());
    });
}

#[test]
fn a_put_whose_node_is_gone_leaves_a_usable_top() {
    let stack = PhysicalSetStack::new();
    reclaim::pinned(|guard| {
        let (below, linked) = put_without_moving_the_hint(&stack, 7, guard);
        assert_eq!(stack.take(), Some(7));
        // A put that read this link again would make the top null.
        assert!(below.node().upper.load(Relaxed).is_null());
        stack.raise(&below, &linked);
    });
    stack.put(8);
    assert_eq!([stack.take(), stack.take()], [Some(8), None]);
}

#[test]
fn a_stack_dropped_with_a_stale_top_drops_each_task_once() {
    let task = std::sync::Arc::new(());
    let stack = PhysicalSetStack::new();
    stack.put(task.clone());
    reclaim::pinned(|guard| {
        let (top, linked) = put_without_moving_the_hint(&stack, task.clone(), guard);
        assert!(stack.take().is_some());
        stack.raise(&top, &linked);
    });
    drop(stack);
    assert_eq!(std::sync::Arc::strong_count(&task), 1);
}
