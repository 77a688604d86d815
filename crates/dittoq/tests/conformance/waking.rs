//! Who is woken, through which waker, and that nobody is otherwise.

use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use dittoq::{SendSink, Sender};
use futures::SinkExt;

use crate::support::*;

#[test]
fn every_way_to_send_wakes_every_way_to_receive() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 1);
        for send in SENDS {
            for receive in RECEIVES {
                let waiting = Manual::parked(receive(&mut rx));
                assert!(now(send(&tx, 1)));
                assert_eq!(waiting.finish(), Some(1));
            }
        }
    });
}

#[test]
fn one_free_place_wakes_every_way_to_send() {
    on_each(|strategy| {
        for capacity in [1, 100] {
            let (tx, mut rx) = bounded(strategy, capacity);
            fill(&tx, 0..capacity as u64);
            for send in SENDS {
                for receive in RECEIVES {
                    let waiting = Manual::parked(send(&tx, 1));
                    assert!(now(receive(&mut rx)).is_some());
                    assert!(waiting.finish());
                }
            }
        }
    });
}

/// A sink that waits for room, and the waker that it left behind.
fn parked_sink(tx: &Sender<u64>) -> (SendSink<u64>, Arc<Signal>) {
    let (mut sink, signal) = (tx.clone().into_sink(), Arc::<Signal>::default());
    assert!(signal.drive(|cx| sink.poll_ready_unpin(cx)).is_pending());
    (sink, signal)
}

#[test]
fn sinks_that_stopped_listening_hold_no_wakeup() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 1);
        fill(&tx, [0]);
        for send in SENDS {
            let _idle = [(); 5].map(|()| parked_sink(&tx));
            let waiting = Manual::parked(send(&tx, 1));
            rx.try_recv().unwrap();
            assert!(waiting.finish());
        }
    });
}

#[test]
fn a_sink_that_listens_loses_its_turn_once_at_most() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 1);
        fill(&tx, [0]);
        let (mut sink, signal) = parked_sink(&tx);
        let outcomes = [(); 2].map(|()| {
            rx.try_recv().unwrap();
            let was_passed = tx.try_send(0).is_ok();
            let is_ready = signal.drive(|cx| sink.poll_ready_unpin(cx)).is_ready();
            (was_passed, is_ready)
        });
        assert_eq!(outcomes, [(true, false), (false, true)]);
    });
}

/// This happens when `select!` has borrowed a future, and its loop goes on without it.
#[test]
fn a_woken_call_that_is_never_polled_stops_nobody() {
    on_each_parallel(|strategy| async move {
        let (tx, mut rx) = bounded(strategy, 1);
        fill(&tx, [0]);
        let _forgotten = Manual::parked(tx.send(1));
        assert_eq!(rx.recv().await, Some(0));
        let (sent, got) = tokio::join!(tx.send(2), rx.recv());
        assert_eq!((sent, got), (Ok(()), Some(2)));

        let mut other = rx.clone();
        let _forgotten = Manual::parked(other.recv());
        let sending = async {
            tx.send(3).await.unwrap();
            tx.send(4).await.unwrap();
        };
        let (got, ()) = tokio::join!(biased; rx.recv(), sending);
        assert_eq!(got, Some(3));
    });
}

#[test]
fn room_kept_for_a_send_that_is_never_polled_goes_to_calls_that_do_not_wait() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 1);
        fill(&tx, [0]);
        let mut forgotten = Manual::parked(tx.send(1));
        rx.try_recv().unwrap();
        while tx.try_send(2).is_err() {
            std::thread::yield_now();
        }
        assert!(forgotten.resume().is_pending());
        assert_eq!(rx.try_recv(), Ok(2));
        forgotten.finish().unwrap();
    });
}

#[test]
fn cancelled_sends_leave_the_others_in_their_order() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 1);
        fill(&tx, [0]);
        let mut sends = Vec::from_iter((1..=300).map(|id| Some(Manual::parked(tx.send(id)))));
        (0..200).for_each(|cancelled| sends[cancelled * 7 % 300] = None);
        let mut last = 0;
        for (id, send) in (1..).zip(sends) {
            let Some(send) = send else { continue };
            assert_eq!(rx.try_recv(), Ok(last));
            send.finish().unwrap();
            last = id;
        }
    });
}

#[test]
fn a_future_is_woken_through_its_latest_waker() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 1);
        for (send, receive) in SENDS.into_iter().zip(RECEIVES) {
            let mut receiving = Manual::parked(receive(&mut rx));
            receiving.change_waker();
            fill(&tx, [1]);
            let mut sending = Manual::parked(send(&tx, 2));
            sending.change_waker();
            assert_eq!(receiving.finish(), Some(1));
            assert!(sending.finish());
            assert_eq!(drain(&mut rx), [2]);
        }
        let mut closing = Manual::parked(tx.closed());
        closing.change_waker();
        drop(rx);
        closing.finish();
    });
}

#[test]
fn each_task_reaches_a_parked_receiver_though_the_others_stay_busy() {
    on_each(|strategy| {
        for receive in RECEIVES {
            let (tx, rx) = unbounded(strategy);
            let mut receivers = vec![rx; 6];
            let waiting =
                Vec::from_iter(receivers.iter_mut().map(|rx| Manual::parked(receive(rx))));
            fill(&tx, 0..6);
            assert_eq!(
                sorted(finish_all(waiting).into_iter().flatten()),
                sorted(0..6)
            );
        }
    });
}

#[test]
fn each_free_place_reaches_a_parked_sender() {
    on_each(|strategy| {
        for send in SENDS {
            let (tx, mut rx) = bounded(strategy, 6);
            fill(&tx, 0..6);
            let waiting = Vec::from_iter((6..12).map(|id| Manual::parked(send(&tx, id))));
            assert_eq!(drain(&mut rx).len(), 6);
            assert_eq!(finish_all(waiting), [true; 6]);
        }
    });
}

#[test]
fn a_receiver_woken_for_a_task_that_another_took_is_woken_for_the_next() {
    on_each(|strategy| {
        for receive in RECEIVES {
            let (tx, mut rx) = unbounded(strategy);
            let mut quicker = rx.clone();
            let mut waiting = Manual::parked(receive(&mut rx));
            fill(&tx, [1]);
            assert_eq!(quicker.try_recv(), Ok(1));
            assert_eq!(waiting.resume(), Poll::Pending);
            fill(&tx, [2]);
            assert_eq!(waiting.finish(), Some(2));
        }
    });
}

#[test]
fn no_task_waits_behind_a_receiver_that_is_busy_or_gone() {
    on_each(|strategy| {
        let (tx, mut rx) = unbounded(strategy);
        fill(&tx, 0..200);
        let [mut busy, mut gone] = [rx.clone(), rx.clone()];
        let taken = vec![now(busy.recv()).unwrap(), now(gone.recv()).unwrap()];
        drop(gone);
        assert_arrived(strategy, 0..200, &[taken, drain(&mut rx)]);
    });
}

#[test]
fn a_cancelled_future_lets_go_of_its_waker() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 1);
        let signal = Arc::<Signal>::default();
        let mut receiving = Box::pin(rx.recv());
        assert!(signal.drive(|cx| receiving.as_mut().poll(cx)).is_pending());
        drop(receiving);
        fill(&tx, [1_u64]);
        let mut sending = Box::pin(tx.send(2));
        assert!(signal.drive(|cx| sending.as_mut().poll(cx)).is_pending());
        drop(sending);
        assert_eq!(Arc::strong_count(&signal), 1);
    });
}

/// How often `future` asks to be polled again before it parks.
fn yields_before_parking(future: impl Future) -> usize {
    let (mut future, mut polls) = (Box::pin(future), 0);
    let outcome = Arc::<Signal>::default().drive(|cx| {
        polls += 1;
        future.as_mut().poll(cx)
    });
    assert!(outcome.is_pending());
    polls - 1
}

#[test]
fn a_receiver_lingers_after_a_burst_and_never_under_a_trickle() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded::<u64>(strategy, 1024);
        fill(&tx, 0..1024);
        (0..1024).for_each(|_| assert!(now(rx.recv()).is_some()));
        assert!((1..=16).contains(&yields_before_parking(rx.recv())));
        for id in 0..200 {
            assert_eq!(yields_before_parking(rx.recv()), 0);
            fill(&tx, [id]);
            assert_eq!(now(rx.recv()), Some(id));
        }
    });
}

#[test]
fn a_sender_lingers_after_a_burst_and_never_under_a_trickle() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded::<u64>(strategy, 1024);
        (0..1024).for_each(|id| now(tx.send(id)).unwrap());
        assert!((1..=16).contains(&yields_before_parking(tx.send(0))));
        for id in 0..200 {
            assert_eq!(yields_before_parking(tx.send(0)), 0);
            std::thread::sleep(std::time::Duration::from_micros(50));
            rx.try_recv().unwrap();
            now(tx.send(id)).unwrap();
        }
    });
}

/// A waker that uses the channel at once, as one that polls in place would.
struct Reentrant(Sender<u64>);

impl Wake for Reentrant {
    fn wake(self: Arc<Self>) {
        fill(&self.0, [2]);
        self.0.close();
    }
}

#[test]
fn a_waker_may_use_the_channel_that_wakes_it() {
    on_each(|strategy| {
        let (tx, mut rx) = unbounded(strategy);
        let mut receiving = Manual::parked(rx.recv()).into_future();
        let waker = Waker::from(Arc::new(Reentrant(tx.clone())));
        let poll = receiving.as_mut().poll(&mut Context::from_waker(&waker));
        assert!(poll.is_pending());
        let _ = tx.try_send(1);
        drop(receiving);
        assert!(rx.is_closed() && drain(&mut rx).contains(&2));
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_blocked_thread_burns_no_cpu() {
    use std::{fs, thread, time::Duration};

    /// The hundredths of a second that `call` keeps this thread running for.
    fn cpu_ticks(call: impl FnOnce()) -> u64 {
        let read = || -> u64 {
            let stat = fs::read_to_string("/proc/thread-self/stat").unwrap();
            let after_name = stat.rsplit_once(')').unwrap().1.split_whitespace();
            let user_and_system = after_name.skip(11).take(2);
            user_and_system
                .map(|ticks| ticks.parse::<u64>().unwrap())
                .sum()
        };
        let before = read();
        call();
        read() - before
    }

    on_each(|strategy| {
        let (to_empty, mut empty) = bounded::<u64>(strategy, 1);
        let (full, from_full) = bounded::<u64>(strategy, 1);
        fill(&full, [0]);
        let blocked = [
            thread::spawn(move || cpu_ticks(|| assert_eq!(empty.recv_blocking(), None))),
            thread::spawn(move || cpu_ticks(|| assert!(full.send_blocking(1).is_err()))),
        ];
        thread::sleep(Duration::from_millis(150));
        drop((to_empty, from_full));
        for thread in blocked {
            let ticks = thread.join().unwrap();
            assert!(ticks <= 3, "it ran for {ticks}0 ms of 150");
        }
    });
}
