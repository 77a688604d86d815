//! Where a verdict shows: in the metrics and in the log.

use std::sync::{Arc, Mutex};
use std::{fs, io};

use dittoq::Strategy;
use dittoq::audit::{Audited, Collection, Mode, Model};
use dittoq_testkit::isolation::{eventually, isolated};
use dittoq_testkit::mutants::Loses;

use crate::violation;

fn counter(name: &str, channel: &str, strategy: Strategy) -> u64 {
    let series =
        format!("dittoq_audit_{name}_total{{channel=\"{channel}\",strategy=\"{strategy}\"}} ");
    let text = dittoq::metrics::render();
    let value = text.lines().find_map(|line| line.strip_prefix(&series));
    value.expect(&series).parse().unwrap()
}

#[test]
fn metrics_start_at_zero_follow_a_swap_and_outlast_the_channel() {
    let config: dittoq::Config = "channels.counted.audit = 'full'".parse().unwrap();
    let (tx, mut rx) = config.channel("counted").build::<u8>().unwrap();
    let counters = |strategy| {
        ["operations", "skipped", "violations"].map(|name| counter(name, "counted", strategy))
    };
    let mut pass = |tasks| {
        (0..tasks).for_each(|task| tx.try_send(task).unwrap());
        (0..tasks).for_each(|_| assert!(rx.try_recv().is_ok()));
    };
    assert_eq!(counters(Strategy::SetArray), [0, 0, 0]);
    pass(5);
    tx.set_strategy(Strategy::SetStack);
    pass(3);
    drop((tx, rx));
    eventually(|| counters(Strategy::SetStack) == [6, 0, 0]);
    assert_eq!(counters(Strategy::SetArray), [10, 0, 0]);
}

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<u8>>>);

impl io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_violation_is_logged_once_with_its_witness_though_nobody_asks() {
    isolated(&[], || {
        let log = Log::default();
        let writer = log.clone();
        tracing_subscriber::fmt()
            .with_writer(move || writer.clone())
            .init();
        let text = || String::from_utf8(log.0.lock().unwrap().clone()).unwrap();

        let queue = Audited::builder("leaky", Model::QUEUE).build(Loses::every(2));
        let pass = || (0..10).for_each(|task| (queue.put(task), _ = queue.take()).0);
        pass();
        eventually(|| !text().is_empty());
        pass();
        let violation = violation(&queue.audit()).unwrap();
        drop(queue);

        let text = text();
        assert_eq!(text.lines().count(), 1, "{text}");
        let history = format!("{:?}", violation.history());
        for part in ["ERROR", "leaky", violation.reason(), &history] {
            assert!(text.contains(part), "{part} is not in {text}");
        }
    });
}

#[cfg(target_os = "linux")]
#[test]
fn an_idle_audit_lets_its_thread_sleep() {
    isolated(&[], || {
        let channels = [Mode::Full, Mode::Sample].map(|mode| {
            let (tx, rx) = dittoq::channel("idle").audit(mode).build().unwrap();
            tx.try_send(1).unwrap();
            (tx, rx)
        });
        let switches = || {
            let threads = fs::read_dir("/proc/self/task").unwrap();
            let status = |thread: fs::DirEntry| fs::read_to_string(thread.path().join("status"));
            let mut statuses = threads.filter_map(|thread| status(thread.ok()?).ok());
            let own = statuses.find(|status| status.contains("dittoq-audit"))?;
            Some(String::from_iter(
                own.lines().filter(|line| line.contains("ctxt_switches")),
            ))
        };
        eventually(|| {
            let before = switches();
            std::thread::sleep(std::time::Duration::from_millis(400));
            before.is_some() && before == switches()
        });
        drop(channels);
    });
}
