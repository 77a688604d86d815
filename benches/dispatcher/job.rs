//! The tasks of one run, the handler that every contender calls, and the proof that all arrived.

use std::fmt;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex, OnceLock};
use std::time::{Duration, Instant};

use clap::ValueEnum;
use dittoq_benches::{Tally, Work, cores, percentile};
use tokio::time::{sleep, sleep_until};

/// How many tasks with stragglers arrive each millisecond. They keep about 30 workers busy.
const ARRIVALS: u64 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Workload {
    /// Tasks that do nothing, sent as fast as they are taken
    Empty,
    /// The same, and each gives a result that one reader gathers
    Results,
    /// Tasks that compute for 10 µs
    Busy,
    /// Tasks that wait 2 ms, or 200 ms in 2% of runs, sent at a steady rate
    Stragglers,
}

impl Workload {
    pub fn workers(self) -> usize {
        match self {
            Self::Stragglers => 64,
            _ => cores(),
        }
    }

    /// One task in this many is timed, since the clock would outweigh an empty one.
    fn sampling(self) -> u64 {
        match self {
            Self::Empty | Self::Results => 256,
            Self::Busy => 16,
            Self::Stragglers => 1,
        }
    }
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.to_possible_value().expect("none is hidden").get_name())
    }
}

/// What one run measured. A latency is from a task's sending to the end of its first full run.
pub struct Figures {
    pub tasks_per_second: f64,
    pub p50: Duration,
    pub p99: Duration,
    /// Runs beyond one a task, as a share of the tasks.
    pub extra: f64,
}

#[derive(Default)]
struct Timed {
    sent: OnceLock<Instant>,
    ended: OnceLock<Instant>,
    runs: AtomicU64,
}

/// Aligned, so that threads share no cache line.
#[repr(align(128))]
struct ThreadsTally(Mutex<Tally>);

pub struct Job {
    pub workload: Workload,
    pub tasks: u64,
    seed: u64,
    work: Work,
    tallies: Vec<ThreadsTally>,
    /// The base-2 logarithm of the sampling.
    shift: u32,
    timed: Vec<Timed>,
}

impl Job {
    /// It is never freed, so that no contender pays to count references to it.
    pub fn new(workload: Workload, tasks: u64, seed: u64) -> &'static Self {
        static WORK: LazyLock<Work> = LazyLock::new(|| Work::lasting(Duration::from_micros(10)));
        let tally = |_| ThreadsTally(Mutex::new(Tally::new(tasks)));
        let timed = tasks.div_ceil(workload.sampling());
        Box::leak(Box::new(Self {
            workload,
            tasks,
            seed,
            work: *WORK,
            tallies: (0..cores()).map(tally).collect(),
            shift: workload.sampling().ilog2(),
            timed: (0..timed).map(|_| Timed::default()).collect(),
        }))
    }

    #[inline]
    fn timed(&self, id: u64) -> Option<&Timed> {
        (id.trailing_zeros() >= self.shift).then(|| &self.timed[(id >> self.shift) as usize])
    }

    /// Waits until it is time to send task `id`.
    #[inline]
    pub async fn due(&self, id: u64) {
        let Some(timed) = self.timed(id) else {
            return;
        };
        if self.workload != Workload::Stragglers || id == 0 {
            timed.sent.get_or_init(Instant::now);
            return;
        }
        // Timed from the schedule, so that a contender which holds up its sender gains nothing.
        let due = *timed
            .sent
            .get_or_init(|| self.started() + Duration::from_millis(id / ARRIVALS));
        if due > Instant::now() {
            sleep_until(due.into()).await;
        }
    }

    fn started(&self) -> Instant {
        *self.timed[0].sent.get().expect("task 0 is sent first")
    }

    /// The handler.
    #[inline]
    pub async fn handle(&self, id: u64) -> u64 {
        match self.workload {
            Workload::Empty | Workload::Results => {}
            Workload::Busy => self.work.run(),
            Workload::Stragglers => {
                let run = self.timed[id as usize].runs.fetch_add(1, Relaxed);
                let mut rng = fastrand::Rng::with_seed(self.seed << 48 | id << 8 | run);
                let millis = if rng.u32(..100) < 2 { 200 } else { 2 };
                Box::pin(sleep(Duration::from_millis(millis))).await;
            }
        }
        let ended_before = |timed: &Timed| timed.ended.set(Instant::now()).is_err();
        if !self.timed(id).is_some_and(ended_before) {
            static THREADS: AtomicUsize = AtomicUsize::new(0);
            thread_local!(static THREAD: usize = THREADS.fetch_add(1, Relaxed));
            let tally = &self.tallies[THREAD.with(|thread| *thread)];
            tally.0.lock().expect("no run panics").record(id);
        }
        id
    }

    /// Call it as soon as the contender has finished.
    pub fn figures(&self) -> anyhow::Result<Figures> {
        let elapsed = self.started().elapsed();
        let tallies = self.tallies.iter();
        let tallies = tallies.map(|it| it.0.lock().expect("no run panics").clone());
        let repeats = Tally::verify(self.tasks, &Vec::from_iter(tallies))?;
        let rivals = |it: &Timed| it.runs.load(Relaxed).saturating_sub(1);
        let extra = repeats + self.timed.iter().map(rivals).sum::<u64>();
        let latency = |it: &Timed| Some(*it.ended.get()? - *it.sent.get()?);
        let mut latencies = Vec::from_iter(self.timed.iter().filter_map(latency));
        Ok(Figures {
            tasks_per_second: self.tasks as f64 / elapsed.as_secs_f64(),
            p50: percentile(&mut latencies, 50.0),
            p99: percentile(&mut latencies, 99.0),
            extra: extra as f64 / self.tasks as f64,
        })
    }
}
