//! The metrics hold a bounded amount of memory, whether or not anybody scrapes.

use std::alloc::System;

use dittoq::{Config, Pipeline};
use dittoq_testkit::isolation::{eventually, isolated};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// The growth that is tolerated. It is less than a byte for each of the things that these tests
/// make.
const SLACK: usize = 64 << 10;

fn bytes_in_use() -> usize {
    let stats = ALLOCATOR.stats();
    stats
        .bytes_allocated
        .saturating_sub(stats.bytes_deallocated)
}

#[test]
fn a_hundred_thousand_channels_made_and_dropped_grow_nothing() {
    isolated(&[], || {
        let _exporter = dittoq::metrics::install(&Config::default()).unwrap();
        let config = Config::default();
        let churn = |numbers: std::ops::Range<u32>| {
            for number in numbers {
                let name = match number % 2 {
                    0 => "same".to_owned(),
                    _ => format!("client-{number:06}"),
                };
                let (tx, _rx) = config.channel(name).build().unwrap();
                tx.try_send(number).unwrap();
            }
        };
        churn(0..5_000);
        let before = bytes_in_use();
        churn(5_000..105_000);
        let after = bytes_in_use();
        assert!(after < before + SLACK, "from {before} to {after} bytes");

        let text = dittoq::metrics::render();
        let sent = crate::value(
            &text,
            "dittoq_sent_total",
            &crate::labels("same", "set-array"),
        );
        assert_eq!(sent, 52_500.0);
        assert_eq!(text.matches("dittoq_sent_total{").count(), 1024);
        assert!(text.contains("client-104999"));
    });
}

#[test]
fn memory_stays_flat_when_nobody_scrapes() {
    isolated(&[], || {
        let _exporter = dittoq::metrics::install(&Config::default()).unwrap();
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let _inside = runtime.enter();
        let pipeline = Pipeline::<u64>::new(&Config::default())
            .stage("busy", |task| async move { Ok(task) })
            .discard_outputs()
            .start()
            .unwrap();
        let run = |tasks| {
            runtime.block_on(async {
                for task in 0..tasks {
                    pipeline.input().send(task).await.unwrap();
                }
                pipeline.control().idle().await;
            });
        };
        run(20_000);
        let before = bytes_in_use();
        run(200_000);
        eventually(|| bytes_in_use() < before + SLACK);
    });
}

#[test]
fn the_applications_own_histograms_are_drained_when_nobody_scrapes() {
    isolated(&[], || {
        let _exporter = dittoq::metrics::install(&Config::default()).unwrap();
        let histogram = metrics::histogram!("request_seconds");
        let before = bytes_in_use();
        // These are stored at 16 bytes each until an upkeep.
        histogram.record_many(0.5, 200_000);
        eventually(|| {
            // Drained blocks are freed by epochs, which move on only while samples arrive.
            histogram.record_many(0.5, 100);
            bytes_in_use() < before + (1 << 20)
        });
    });
}

#[cfg(target_os = "linux")]
#[test]
fn an_unnamed_channel_starts_no_thread_and_registers_nothing() {
    isolated(&[], || {
        let threads = || std::fs::read_dir("/proc/self/task").unwrap().count();
        let before = (threads(), dittoq::metrics::render());
        let (tx, mut rx) = dittoq::bounded(1);
        tx.try_send(1).unwrap();
        assert_eq!(rx.try_recv(), Ok(1));
        assert_eq!((threads(), dittoq::metrics::render()), before);

        let _named = dittoq::channel("named").build_exact::<u8>().unwrap();
        assert_eq!(threads(), before.0 + 1);
    });
}
