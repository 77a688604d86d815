//! Each call by itself, on one thread.

use std::collections::{HashSet, VecDeque};
use std::error::Error;
use std::pin::pin;
use std::time::Duration;

use dittoq::{
    Capacity, Order, Receiver, SendError, Sender, Strategy, TryRecvError, TrySendError, WeakSender,
};
use futures::{SinkExt, StreamExt, stream};

use crate::support::*;

#[test]
fn a_channel_defaults_to_set_array_and_1024_tasks() {
    let (tx, _rx) = dittoq::channel("plain").build::<u64>().unwrap();
    assert_eq!(tx.strategy(), Strategy::SetArray);
    assert_eq!(tx.max_capacity().limit(), Some(1024));
}

#[test]
fn both_ends_describe_the_channel() {
    on_each(|strategy| {
        let name = "a \"quoted\"\nname";
        let builder = dittoq::channel(name).strategy(strategy).capacity(7);
        let (tx, rx) = builder.build().unwrap();
        assert!(tx.is_empty() && rx.is_empty());
        fill(&tx, 0..3_u64);
        assert_eq!([tx.name(), rx.name()], [name; 2]);
        assert_eq!([tx.strategy(), rx.strategy()], [strategy; 2]);
        assert_eq!(
            [tx.max_capacity().limit(), rx.max_capacity().limit()],
            [Some(7); 2]
        );
        assert_eq!([tx.len(), rx.len()], [3; 2]);
        assert_eq!([counts(tx.stats()), counts(rx.stats())], [[3, 0, 0, 3]; 2]);
        assert!(!tx.is_empty() && !rx.is_empty() && !tx.is_closed() && !rx.is_closed());
        assert_eq!(
            unbounded::<u64>(strategy).0.max_capacity(),
            Capacity::Unbounded
        );
    });
}

#[test]
fn tasks_come_out_in_the_order_of_the_strategy() {
    on_each(|strategy| {
        let (tx, mut rx) = unbounded(strategy);
        for tasks in [1, 2, 33, 5000] {
            fill(&tx, 0..tasks);
            assert_in_order(strategy, &drain(&mut rx), 0..tasks);
        }
    });
}

#[test]
fn every_way_to_send_meets_every_way_to_receive() {
    const HOUR: Duration = Duration::from_secs(3600);
    let sends: [fn(&Sender<String>, String); 8] = [
        |tx, task| now(tx.send(task)).unwrap(),
        |tx, task| tx.try_send(task).unwrap(),
        |tx, task| now(tx.send_timeout(task, HOUR)).unwrap(),
        |tx, task| tx.send_blocking(task).unwrap(),
        |tx, task| now(tx.send_many([task])).unwrap(),
        |tx, task| now(tx.reserve()).unwrap().send(task),
        |tx, task| tx.try_reserve().unwrap().send(task),
        |tx, task| now(pin!(tx.clone().into_sink()).send(task)).unwrap(),
    ];
    type Way = fn(&mut Receiver<String>) -> Option<String>;
    let receives: [Way; 8] = [
        |rx| now(rx.recv()),
        |rx| rx.try_recv().ok(),
        |rx| now(rx.recv_timeout(HOUR)).ok(),
        |rx| rx.recv_blocking(),
        |rx| now(rx.recv_delivery()).map(|held| held.into_inner()),
        |rx| now(rx.next()),
        |rx| now(std::future::poll_fn(|cx| rx.poll_recv(cx))),
        |rx| {
            let mut tasks = Vec::new();
            now(rx.recv_many(&mut tasks, 5));
            tasks.pop()
        },
    ];
    on_each(move |strategy| {
        let (tx, mut rx) = bounded(strategy, 1);
        for (way_in, send) in sends.iter().enumerate() {
            for (way_out, receive) in receives.iter().enumerate() {
                let task = format!("in by {way_in}, out by {way_out}");
                send(&tx, task.clone());
                assert_eq!(receive(&mut rx), Some(task));
            }
        }
        assert_eq!(counts(rx.stats()), [64, 64, 0, 0]);
        drop(tx);
        for receive in receives {
            assert_eq!(receive(&mut rx), None);
        }
    });
}

/// Takes `got` out of the model, if it is a task that the strategy may give next.
#[track_caller]
fn expect(strategy: Strategy, model: &mut VecDeque<u64>, got: u64) {
    let expected = match strategy.order() {
        Order::Fifo => model.pop_front(),
        Order::Lifo => model.pop_back(),
        _ => model
            .binary_search(&got)
            .ok()
            .and_then(|at| model.remove(at)),
    };
    assert_eq!(Some(got), expected);
}

#[test]
fn random_calls_agree_with_a_plain_deque() {
    on_each(|strategy| {
        for capacity in [1, 5, 100, 3000] {
            let mut random = fastrand::Rng::with_seed(capacity as u64);
            let (tx, rx) = bounded(strategy, capacity);
            let mut receivers = vec![rx; 3];
            let (mut model, mut permits, mut sent) = (VecDeque::new(), Vec::new(), 0);
            for _ in 0..3000 {
                let room = capacity - model.len() - permits.len();
                let rx = &mut receivers[random.usize(..3)];
                let mut accepted = 0;
                match random.u8(..8) {
                    0 if room == 0 => assert_eq!(tx.try_send(sent), Err(TrySendError::Full(sent))),
                    0 => accepted = tx.try_send(sent).map(|()| 1).unwrap(),
                    1 => {
                        accepted = random.usize(..=room.min(70)) as u64;
                        now(tx.send_many(sent..sent + accepted)).unwrap();
                    }
                    2 if room == 0 => assert!(tx.try_reserve().is_err()),
                    2 => permits.push(tx.try_reserve().unwrap()),
                    3 => match permits.pop() {
                        Some(permit) if random.bool() => {
                            permit.send(sent);
                            accepted = 1;
                        }
                        unused => drop(unused),
                    },
                    4 => *rx = rx.clone(),
                    _ if model.is_empty() => assert_eq!(rx.try_recv(), Err(TryRecvError::Empty)),
                    5 => {
                        let (mut got, limit) = (Vec::new(), random.usize(1..50));
                        let count = now(rx.recv_many(&mut got, limit));
                        assert!(count == got.len() && (1..=limit).contains(&count));
                        got.into_iter()
                            .for_each(|id| expect(strategy, &mut model, id));
                    }
                    _ => expect(strategy, &mut model, rx.try_recv().unwrap()),
                }
                model.extend(sent..sent + accepted);
                sent += accepted;
                let depth = model.len() as u64;
                assert_eq!(counts(tx.stats()), [sent, sent - depth, 0, depth]);
                assert_eq!(tx.len(), model.len());
            }
        }
    });
}

#[test]
fn a_delivery_has_its_own_id_and_its_only_holder_wins_the_claim() {
    on_each(|strategy| {
        let (tx, mut rx) = unbounded(strategy);
        let mut ids = HashSet::new();
        for _ in 0..3000 {
            fill(&tx, [7_u64]);
            let delivery = now(rx.recv_delivery()).unwrap();
            assert_eq!(*delivery, 7);
            assert!(delivery.claim());
            assert!(ids.insert(delivery.id()), "two tasks share an id");
        }
    });
}

#[test]
fn a_delivery_outlives_its_channel() {
    on_each(|strategy| {
        let (tx, mut rx) = unbounded(strategy);
        fill(&tx, ["kept".to_owned()]);
        let delivery = now(rx.recv_delivery()).unwrap();
        drop((tx, rx));
        assert!(delivery.claim());
        assert_eq!(delivery.into_inner(), "kept");
    });
}

#[test]
fn a_stream_forwards_through_a_sink_and_ends_with_it() {
    on_each_paused(|strategy| async move {
        let (tx, rx) = bounded(strategy, 2);
        let forward = tokio::spawn(stream::iter(0..500).map(Ok).forward(tx.into_sink()));
        assert_eq!(sorted(rx.collect::<Vec<_>>().await), sorted(0..500));
        forward.await.unwrap().unwrap();
    });
}

#[test]
fn a_sink_waits_for_room_and_fails_once_closed() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 1);
        let mut sink = Box::pin(tx.into_sink());
        now(sink.send(1_u64)).unwrap();
        let second = Manual::parked(sink.send(2));
        assert_eq!(rx.try_recv(), Ok(1));
        second.finish().unwrap();
        rx.close();
        assert!(now(sink.send(3)).is_err());
        assert_eq!(drain(&mut rx), [2]);
    });
}

#[test]
fn closing_a_sink_leaves_other_senders_open() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 1);
        let mut sink = Box::pin(tx.clone().into_sink());
        now(std::future::poll_fn(|cx| sink.poll_ready_unpin(cx))).unwrap();
        now(sink.close()).unwrap();
        fill(&tx, [1_u64]);
        assert_eq!(rx.try_recv(), Ok(1));
    });
}

#[test]
fn same_channel_goes_by_identity_and_not_by_name() {
    on_each(|strategy| {
        let (one, other) = (unbounded::<u64>(strategy), unbounded::<u64>(strategy));
        assert!(one.0.same_channel(&one.0.clone()));
        assert!(!one.0.same_channel(&other.0));
    });
}

#[test]
fn ends_and_errors_suit_any_task() {
    #[derive(Clone)]
    struct NotDebug(std::marker::PhantomPinned);
    fn shareable<T: Clone + Send + Sync + Unpin + std::fmt::Debug>(_: &T) {}

    let (tx, rx) = bounded(Strategy::default(), 1);
    let task = NotDebug(std::marker::PhantomPinned);
    shareable::<Sender<NotDebug>>(&tx);
    shareable::<WeakSender<NotDebug>>(&tx.downgrade());
    shareable::<Receiver<NotDebug>>(&rx);
    fill(&tx, [task.clone()]);
    let errors: [(Box<dyn Error + Send + Sync>, _); 3] = [
        (tx.try_send(task.clone()).unwrap_err().into(), "full"),
        (SendError(task).into(), "closed"),
        (TryRecvError::Empty.into(), "empty"),
    ];
    for (error, cause) in errors {
        assert!(error.to_string().contains(cause), "{error}");
    }
}
