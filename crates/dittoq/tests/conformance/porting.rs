//! Programs that move from tokio's mpsc by changing the constructor and the imports. Each is
//! compiled against both.

macro_rules! programs {
    () => {
        use tokio::io::{AsyncReadExt, AsyncWriteExt};
        use tokio::net::{TcpListener, TcpStream};
        use tokio::sync::oneshot;

        #[tokio::test(flavor = "multi_thread")]
        async fn an_actor_answers_through_oneshot_replies() {
            async fn actor(mut rx: Receiver<(u32, oneshot::Sender<u32>)>) {
                let mut total = 0;
                while let Some((amount, reply)) = rx.recv().await {
                    total += amount;
                    _ = reply.send(total);
                }
            }

            let (tx, rx): (Sender<_>, _) = channel(4);
            let actor = tokio::spawn(actor(rx));
            for (amount, total) in [(1, 1), (2, 3), (3, 6)] {
                let (reply, answer) = oneshot::channel();
                tx.send((amount, reply)).await.unwrap();
                assert_eq!(answer.await, Ok(total));
            }
            actor.abort();
            tx.closed().await;
            let refused = tx.try_send((0, oneshot::channel().0));
            assert!(matches!(refused, Err(TrySendError::Closed(_))));
        }

        #[test]
        fn a_pool_runs_boxed_closures() {
            type Job = Box<dyn FnOnce() -> u32 + Send>;

            let (tx, rx) = channel::<Job>(2);
            let rx = std::sync::Arc::new(std::sync::Mutex::new(rx));
            let workers = [(); 3].map(|()| {
                let rx = rx.clone();
                let next = move || rx.lock().unwrap().blocking_recv();
                std::thread::spawn(|| std::iter::from_fn(next).map(|job| job()).sum::<u32>())
            });
            for number in 1..=100 {
                tx.blocking_send(Box::new(move || number)).unwrap();
            }
            drop(tx);
            assert_eq!(
                workers
                    .map(|worker| worker.join().unwrap())
                    .iter()
                    .sum::<u32>(),
                5050
            );
        }

        #[tokio::test(flavor = "multi_thread")]
        async fn connections_go_from_the_listener_to_their_server() {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let address = listener.local_addr().unwrap();
            let (tx, mut rx) = channel::<TcpStream>(1);
            tokio::spawn(async move {
                while let Ok(permit) = tx.clone().reserve_owned().await {
                    permit.send(listener.accept().await.unwrap().0);
                }
            });
            for greeting in ["one", "two", "three"] {
                let mut client = TcpStream::connect(address).await.unwrap();
                let mut served = rx.recv().await.unwrap();
                served.write_all(greeting.as_bytes()).await.unwrap();
                // The client reads to the end, so the channel must keep no copy of the socket.
                drop(served);
                let mut heard = String::new();
                client.read_to_string(&mut heard).await.unwrap();
                assert_eq!(heard, greeting);
            }
        }
    };
}

mod on_tokio {
    use tokio::sync::mpsc::error::TrySendError;
    use tokio::sync::mpsc::{Receiver, Sender, channel};

    programs!();
}

mod on_dittoq {
    use dittoq::{Receiver, Sender, TrySendError, bounded as channel};

    programs!();
}

#[test]
fn handles_cross_a_caught_panic_whatever_the_task() {
    use std::panic::{RefUnwindSafe, UnwindSafe};

    fn is_safe<T: UnwindSafe + RefUnwindSafe + Send + Sync>() {}
    type Task = Box<dyn FnOnce() + Send>;
    is_safe::<dittoq::WeakSender<Task>>();
    is_safe::<dittoq::SharedReceiver<Task>>();
    is_safe::<dittoq::Permit<'_, Task>>();
    is_safe::<dittoq::OwnedPermit<Task>>();

    let (tx, mut rx) = dittoq::bounded::<Task>(1);
    let outcome = std::panic::catch_unwind(|| {
        let _permit = tx.try_reserve();
        std::panic::resume_unwind(Box::new(()))
    });
    assert!(outcome.is_err());
    assert!(tx.try_send(Box::new(|| {})).is_ok());
    assert!(std::panic::catch_unwind(move || rx.try_recv().is_ok()).unwrap());
}
