//! Where the two sides of a fork meet.
//!
//! A half never waits here for room, or for the other half. Whoever brings the second one carries
//! the pair on, and waits afterwards if the next stage was full.

use std::sync::Arc;

use super::backpressure::Backpressure;
use super::node::Node;
use super::pair;
use super::route::{JoinSide, Route};
use crate::pipeline::task::{Event, Task};

/// The end of the side that gives a `T`. The other side gives an `Other`.
struct End<T, Other, Both> {
    node: Node,
    combine: fn(T, Other) -> Both,
    next: Route<Both>,
}

/// The ends of the two sides of a fork, whose pairs take the route `next`.
pub(crate) fn join<A, B>(node: Node, next: Route<(A, B)>) -> (Route<A>, Route<B>)
where
    A: Send + 'static,
    B: Send + 'static,
{
    let first = End {
        node: node.clone(),
        combine: |first, second| (first, second),
        next: next.clone(),
    };
    let combine = |second, first| (first, second);
    let second = End {
        node,
        combine,
        next,
    };
    (Route::Join(Arc::new(first)), Route::Join(Arc::new(second)))
}

impl<T: Send + 'static, Other: 'static, Both: Send + 'static> JoinSide<T> for End<T, Other, Both> {
    fn put(&self, half: Task<T>, backpressure: &mut Backpressure) {
        let Some((mut header, own, other)) = pair::meet(&half.header, half.value) else {
            // A half that waits is not pending, since the other half is.
            return self.node.count(Event::Skipped, 1);
        };
        header.queued = half.header.queued;
        let value = (self.combine)(own, other);
        self.node.count(Event::Passed, 1);
        self.next.put(Task { header, value }, backpressure);
    }
}
