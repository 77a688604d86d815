//! Pausing a stage, and the age of the tasks that wait meanwhile.

use dittoq::Pipeline;
use tokio::time::sleep;

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_paused_stage_finishes_its_runs_and_starts_none_whatever_is_reloaded() {
    let runs = Runs::default();
    let counted = runs.clone();
    let pipeline = Pipeline::new(&config("workers = 2; hedge = '5ms'; hedge_budget = '100%'"))
        .stage("pausing", move |task| counted.count(nap(task)));
    let pipeline = pipeline.start().unwrap();
    pipeline.input().send(10).await.unwrap();
    sleep(MS).await;
    pipeline.control().pause("pausing").await.unwrap();
    (1..=3).for_each(|task| pipeline.input().try_send(task).unwrap());
    pipeline.reload(&config("workers = 4"));
    sleep(HOUR).await;
    let stats = pipeline.stats().stages.remove(0);
    assert_eq!(
        (
            runs.begun(),
            stats.completed,
            stats.channel.depth,
            stats.paused
        ),
        (1, 1, 3, true)
    );
    assert_eq!(metric("paused", "pausing", ""), 1.0);

    pipeline.control().resume("pausing").await.unwrap();
    assert_eq!(metric("paused", "pausing", ""), 0.0);
    assert_eq!(pipeline.join().await.outputs, [10, 1, 2, 3]);
}

#[tokio::test(start_paused = true)]
async fn a_batch_that_was_being_gathered_waits_for_the_resumption() {
    let pipeline =
        Pipeline::new(&config(""))
            .stage_batch("batch", 9, SECOND, |tasks: Vec<u64>| async { Ok(tasks) });
    let pipeline = pipeline.start().unwrap();
    pipeline.input().send(1).await.unwrap();
    sleep(MS).await;
    pipeline.control().pause("batch").await.unwrap();
    let report = pipeline.shutdown(HOUR).await;
    assert_eq!((report.outputs.len(), report.unfinished.len()), (0, 1));
}

#[tokio::test]
async fn an_unknown_stage_is_named_with_the_nearest_one() {
    let pipeline = Pipeline::new(&config(""))
        .stage("deliver", echo)
        .start()
        .unwrap();
    assert_eq!(
        pipeline
            .control()
            .pause("delivre")
            .await
            .unwrap_err()
            .to_string(),
        r#"unknown stage "delivre"; did you mean "deliver"? The choices are: deliver"#
    );
}

#[tokio::test(start_paused = true)]
async fn the_age_of_the_oldest_queued_task_is_known_for_every_kind_of_queue() {
    for (name, priority) in [("age-plain", 0), ("age-priority", 3), ("age-partitions", 0)] {
        let mut pipeline = Pipeline::new(&config("rate = '1/100s'"));
        if name == "age-partitions" {
            pipeline = pipeline.partition_by(|task: &u64| *task);
        }
        let pipeline = pipeline.stage(name, echo).start().unwrap();
        sleep(HOUR).await;
        for task in 0..3 {
            pipeline
                .input()
                .task(task)
                .priority(priority)
                .send()
                .await
                .unwrap();
            sleep(10 * SECOND).await;
        }
        for age in [20.0, 110.0, 0.0] {
            assert_eq!(metric("oldest_queued_seconds", name, ""), age, "{name}");
            assert_eq!(metric("throttled", name, ""), 1.0);
            sleep(100 * SECOND).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_pause_neither_counts_as_throttling_nor_hides_it() {
    let name = "paused-and-throttled";
    let pipeline = Pipeline::new(&config("rate = '1/100s'")).stage(name, echo);
    let pipeline = pipeline.start().unwrap();
    pipeline.input().send(0).await.unwrap();
    sleep(SECOND).await;
    pipeline.control().pause(name).await.unwrap();
    for throttled in [1.0, 0.0] {
        assert_eq!(metric("paused", name, ""), 1.0);
        assert_eq!(metric("throttled", name, ""), throttled);
        sleep(100 * SECOND).await;
    }
}
