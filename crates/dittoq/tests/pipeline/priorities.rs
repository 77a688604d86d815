//! Tasks that go before others.

use dittoq::{Order, Pipeline};
use tokio::time::sleep;

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_higher_priority_goes_first_on_every_strategy_and_the_strategy_orders_the_rest() {
    for config in on_every_strategy("workers = 1; duplicates = 'run'") {
        let pipeline = Pipeline::new(&config)
            .stage("ranked", echo)
            .start()
            .unwrap();
        sleep(MS).await;
        pipeline.control().pause("ranked").await.unwrap();
        for (task, priority) in [(0, 0), (10, 1), (1, 0), (90, 9), (11, 1), (2, 0), (91, 9)] {
            match priority {
                0 => pipeline.input().send(task).await.unwrap(),
                _ => {
                    _ = pipeline
                        .input()
                        .task(task)
                        .priority(priority)
                        .send()
                        .await
                        .unwrap()
                }
            }
            sleep(MS).await;
        }
        assert_eq!(pipeline.stats().stages[0].channel.depth, 7);
        pipeline.control().resume("ranked").await.unwrap();
        let outputs = pipeline.join().await.outputs;
        assert_eq!(outputs[..4], [90, 91, 10, 11]);
        match config.settings("ranked").strategy().order() {
            Order::Lifo => assert_eq!(sorted(outputs[4..].to_vec()), [0, 1, 2]),
            _ => assert_eq!(outputs[4..], [0, 1, 2]),
        }
    }
}

#[tokio::test(start_paused = true)]
async fn waiting_raises_a_priority_so_that_an_endless_flood_starves_nothing() {
    let config = config("rate = '1/s'; capacity = 4; priority_aging = '10s'");
    let (input, mut outputs, _control) = Pipeline::new(&config)
        .stage("aging", stamp())
        .start()
        .unwrap()
        .split();
    input.task("urgent").priority(3).send().await.unwrap();
    input.send("plain").await.unwrap();
    input.task("low").priority(1).send().await.unwrap();
    tokio::spawn(async move { while input.task("urgent").priority(3).send().await.is_ok() {} });
    let mut others = Vec::new();
    while others.len() < 2 {
        others.extend(outputs.recv().await.filter(|it| it.0 != "urgent"));
    }
    let [("low", low), ("plain", plain)] = others[..] else {
        panic!("{others:?}");
    };
    assert!(
        (20..25).contains(&low) && (30..35).contains(&plain),
        "{others:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_priority_follows_a_task_into_later_stages_and_through_its_retries() {
    let pipeline = Pipeline::new(&config("workers = 1; retries = 1; backoff_max = '1ms'"))
        .stage_many("split", |task: u64| async move { Ok([task, task + 1]) })
        .stage(
            "slow",
            |task: u64, cx: dittoq::pipeline::Context<u64>| async move {
                sleep(SECOND).await;
                (task != 100 || cx.attempt() > 1)
                    .then_some(task)
                    .ok_or("again".into())
            },
        );
    let pipeline = pipeline.start().unwrap();
    (0..3).for_each(|task| pipeline.input().try_send(2 * task).unwrap());
    sleep(MS).await;
    pipeline.input().task(100).priority(1).send().await.unwrap();
    assert_eq!(pipeline.join().await.outputs, [0, 101, 100, 1, 2, 3, 4, 5]);
}

#[tokio::test(start_paused = true)]
async fn a_rate_takes_no_task_ahead_of_its_time_so_a_late_priority_is_next() {
    let pipeline = Pipeline::new(&config("workers = 8; rate = '1/s'")).stage("limited", echo);
    let pipeline = pipeline.start().unwrap();
    (0..4).for_each(|task| pipeline.input().try_send(task).unwrap());
    sleep(1500 * MS).await;
    pipeline.input().task(9).priority(1).send().await.unwrap();
    assert_eq!(pipeline.join().await.outputs, [0, 1, 9, 2, 3]);
}
