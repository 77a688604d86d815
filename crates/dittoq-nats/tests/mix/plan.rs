//! What a seed chooses.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::time::Duration;

use dittoq::{Config, Strategy};
use fastrand::Rng;

use crate::task::{FED, Id, Task};

pub const MOST_WORKERS: usize = 6;
pub const MOST_CAPACITY: usize = 8;
pub const MOST_DELAYED: usize = 10;
/// The most outputs of one task.
pub const MOST_OUTPUTS: usize = 3;

#[derive(Clone, Debug)]
pub enum Place {
    Local,
    /// Some stages are on the server with this URL.
    Server(String),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    Single,
    Many,
    Batch(usize),
    Stream,
    WithState,
    Once,
    Sink(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Chain,
    /// This stage and the next are the sides of a branch.
    Branch(usize),
    /// This stage and the next, which are the last, are the sides of a fork.
    Fork(usize),
}

#[derive(Clone, Debug)]
pub struct Stage {
    pub name: String,
    pub form: Form,
    pub is_blocking: bool,
    pub is_on_server: bool,
    pub has_key: bool,
    pub has_partitions: bool,
    pub feeds: bool,
    pub has_timeout: bool,
    /// Its options set this many workers, for the configs that do not.
    pub default_workers: usize,
}

/// What a handler does with one task.
#[derive(Clone, Copy, PartialEq)]
pub enum Fate {
    Succeeds,
    /// Its first run is slow, and a hedge is not.
    Straggles,
    FailsOnce,
    PanicsOnce,
    HangsOnce,
    /// It snoozes, unless it has done so in this stage before.
    SnoozesOnce,
    /// Its first attempt asks its whole partition to wait.
    HoldsOnce,
    /// It fails for good, until its dead letter is sent again.
    IsPoison,
}

#[derive(Clone, Debug)]
pub struct Plan {
    pub seed: u64,
    pub place: Place,
    pub stages: Vec<Stage>,
    pub shape: Shape,
    pub window: Option<usize>,
    pub inputs: u32,
    pub senders: u32,
    /// Whether tasks, keys and errors panic now and then.
    pub is_volatile: bool,
    pub submits: bool,
    pub resends: bool,
    /// Whether some inputs are sent with an id, a delay and a priority.
    pub tracks: bool,
    pub cancels: bool,
    pub pauses: bool,
    /// Whether dead letters are listed, instead of being read as they come.
    pub lists_letters: bool,
    /// It ticks once a second, which only a paused clock makes worth the wait.
    pub has_schedule: bool,
    pub reloads: bool,
    /// Whether the first stage has an `on_completion`.
    pub hears_completions: bool,
    /// Whether the outputs are left unread for spells.
    pub stalls: bool,
    /// After how many inputs a shutdown begins, and its grace.
    pub shutdown: Option<(u64, Duration)>,
    pub ack_wait: Duration,
}

impl Plan {
    pub fn new(seed: u64, place: Place) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let is_local = matches!(place, Place::Local);
        let (count, inputs) = (rng.usize(1..=4), rng.u32(50..200));
        let shape = match rng.u8(..4) {
            0 if count >= 2 => Shape::Branch(rng.usize(..count - 1)),
            1 if count >= 2 + usize::from(!is_local) => Shape::Fork(count - 2),
            _ => Shape::Chain,
        };
        let before_fork = match shape {
            Shape::Fork(first) => first,
            _ => count,
        };
        let grace = Duration::from_millis(rng.u64(0..3) * 5);
        let shutdown = (rng.u8(..3) == 0).then_some((u64::from(rng.u32(..inputs)), grace));
        // What a shutdown gives back to a server runs again, and a key would then hide its end.
        let may_have_keys = is_local || shutdown.is_none();
        let surely_on_server = rng.usize(..before_fork.max(1));
        let is_ordered = is_local && shape == Shape::Chain && rng.u8(..3) == 0;
        let mut is_after_stream = false;
        let stage = |index| {
            let is_forked = index >= before_fork;
            let is_on_server = !is_local && !is_forked && (index == surely_on_server || rng.bool());
            let size = rng.usize(1..8);
            let mut forms = vec![Form::Single, Form::Batch(size), Form::WithState];
            forms.extend(
                [Form::Many, Form::Stream]
                    .into_iter()
                    .filter(|_| !is_forked),
            );
            forms.extend((!is_on_server).then_some(Form::Once));
            let is_whole_end = index + 1 == count && (shape == Shape::Chain || is_forked);
            forms.extend(is_whole_end.then_some(Form::Sink(size)));
            let form = rng.choice(forms).unwrap();
            // A key would hide which outputs of an unfinished stream have gone on.
            is_after_stream |= form == Form::Stream;
            Stage {
                name: format!("mix-{seed}-{index}"),
                form,
                // Nothing would tell which task was moved to a thread that never started.
                is_blocking: form != Form::Once && rng.u8(..4) == 0,
                is_on_server,
                has_key: may_have_keys && !is_forked && !is_after_stream && rng.u8(..4) == 0,
                has_partitions: !is_on_server
                    && !is_ordered
                    && !matches!(form, Form::Batch(_) | Form::Sink(_))
                    && rng.bool(),
                feeds: !is_forked && rng.u8(..3) == 0,
                has_timeout: rng.bool(),
                default_workers: rng.usize(1..=MOST_WORKERS),
            }
        };
        let starts_with_stage = !matches!(shape, Shape::Branch(0) | Shape::Fork(0));
        Self {
            seed,
            stages: (0..count).map(stage).collect(),
            shape,
            window: is_ordered.then_some(rng.usize(1..12)),
            hears_completions: is_local && starts_with_stage && rng.bool(),
            inputs,
            senders: rng.choice([1, 2, 20]).unwrap(),
            is_volatile: rng.bool(),
            submits: is_local && rng.bool(),
            resends: rng.bool(),
            tracks: is_local && rng.bool(),
            cancels: rng.bool(),
            pauses: rng.bool(),
            lists_letters: is_local && rng.bool(),
            has_schedule: false,
            reloads: rng.bool(),
            stalls: rng.bool(),
            shutdown,
            // A message that is never answered must show as a hang.
            ack_wait: Duration::from_secs(3600),
            place,
        }
    }

    /// One of many configs that suit the plan.
    pub fn config(&self, rng: &mut Rng) -> Config {
        let mut text = match &self.place {
            Place::Local => String::new(),
            Place::Server(url) => format!("[nats]\nurl = '{url}'\n"),
        };
        text += &format!("[tasks]\nmax_delayed = {}\n", rng.usize(1..=MOST_DELAYED));
        let cron = rng.choice(["* * * * * *", "*/2 * * * * *"]).unwrap();
        text += &format!("[schedules.mix]\ncron = '{cron}'\n");
        text += "[defaults]\nbackoff_min = '1ms'\nhedge_budget = '50%'\n";
        text += &format!("ack_wait = '{}s'\n", self.ack_wait.as_secs());
        for stage in &self.stages {
            // The default has a path of its own, so it gets more than its share.
            let any = *rng.choice(Strategy::ALL).unwrap();
            let strategy = rng.choice([any, Strategy::default()]).unwrap();
            let (workers, capacity) = (rng.usize(1..=MOST_WORKERS), rng.usize(1..=MOST_CAPACITY));
            let duplicates = rng.choice(["run", "skip"]).unwrap();
            let hedge = rng.choice(["off", "off", "1ms", "p90"]).unwrap();
            let rate = rng.choice(["off", "off", "off", "5000/s"]).unwrap();
            let retries = rng.u8(..3);
            let (hedge, retries) = match stage.form {
                Form::Once => ("off", 0),
                _ => (hedge, retries),
            };
            let workers = rng
                .choice([format!("workers = {workers}"), String::new()])
                .unwrap();
            let timeout = if stage.has_timeout { "10ms" } else { "off" };
            let transport = if stage.is_on_server { "nats" } else { "local" };
            text += &format!(
                "[channels.{}]\nstrategy = '{strategy}'\n{workers}\n\
                 capacity = {capacity}\nduplicates = '{duplicates}'\nhedge = '{hedge}'\n\
                 rate = '{rate}'\nretries = {retries}\ntimeout = '{timeout}'\n\
                 transport = '{transport}'\n",
                stage.name
            );
            let (burst, aging) = (rng.u8(1..4), rng.choice(["2ms", "1m"]).unwrap());
            text += &format!("burst = {burst}\npriority_aging = '{aging}'\n");
            if stage.has_partitions {
                let workers = rng.choice(["1", "2", "'off'"]).unwrap();
                let rate = rng.choice(["off", "off", "2000/s"]).unwrap();
                text += &format!(
                    "partition_workers = {workers}\npartition_rate = '{rate}'\n\
                     partition_burst = {burst}\npartition_capacity = {}\n",
                    rng.usize(1..=MOST_CAPACITY)
                );
            }
        }
        text.parse().unwrap()
    }

    pub fn task(&self, id: Id) -> Task {
        let is_volatile = self.is_volatile;
        Task { id, is_volatile }
    }

    /// The stage that a task enters after `stage`, or as an input. Past the last are the outputs.
    /// The first side of a fork stands for both.
    pub fn next(&self, stage: Option<usize>, id: &Id) -> usize {
        let next = stage.map_or(0, |it| it + 1);
        match self.shape {
            Shape::Branch(first) if next == first && !takes_first(id) => first + 1,
            Shape::Branch(first) | Shape::Fork(first) if next == first + 1 => first + 2,
            _ => next,
        }
    }

    /// Whether the outputs are discarded.
    pub fn ends_in_sink(&self) -> bool {
        let last = self.stages.last().unwrap();
        self.shape == Shape::Chain && matches!(last.form, Form::Sink(_))
    }

    /// The stages that a task is in while it is in `stage`.
    pub fn sides(&self, stage: usize) -> Range<usize> {
        match self.shape {
            Shape::Fork(first) if stage >= first => first..first + 2,
            _ => stage..stage + 1,
        }
    }

    /// A number that depends on nothing but the seed and the arguments.
    fn roll(&self, purpose: &str, stage: usize, id: &Id) -> u32 {
        let mut hasher = DefaultHasher::new();
        (self.seed, purpose, stage, id).hash(&mut hasher);
        hasher.finish() as u32
    }

    pub fn delay_and_priority(&self, input: u32) -> (Duration, u8) {
        let roll = self.roll("options", 0, &vec![input]);
        // A sender that waits for long delays leaves a schedule time to tick.
        let unit = Duration::from_millis(if self.has_schedule { 100 } else { 1 });
        ((roll % 16).saturating_sub(8) * unit, (roll / 16 % 3) as u8)
    }

    pub fn fate(&self, stage: usize, id: &Id) -> Fate {
        match self.roll("fate", stage, id) % 40 {
            0 | 1 => Fate::Straggles,
            2 | 3 => Fate::FailsOnce,
            4 => Fate::PanicsOnce,
            5 if self.stages[stage].has_timeout => Fate::HangsOnce,
            6 => Fate::IsPoison,
            7 => Fate::SnoozesOnce,
            8 => Fate::HoldsOnce,
            _ => Fate::Succeeds,
        }
    }

    pub fn outputs(&self, stage: usize, id: &Id) -> Vec<Id> {
        if !matches!(self.stages[stage].form, Form::Many | Form::Stream) {
            return vec![id.clone()];
        }
        let count = self.roll("outputs", stage, id) % (MOST_OUTPUTS as u32 + 1);
        (0..count).map(|step| child(id, step)).collect()
    }

    /// A task feeds less than one on average, so feeding ends.
    pub fn fed(&self, stage: usize, id: &Id) -> Vec<Id> {
        let roll = self.roll("fed", stage, id) % 8;
        let count = roll.saturating_sub(5) * u32::from(self.stages[stage].feeds);
        let first = FED * (stage as u32 + 1);
        (first..first + count).map(|step| child(id, step)).collect()
    }
}

impl Stage {
    pub fn batch_size(&self) -> usize {
        match self.form {
            Form::Batch(size) | Form::Sink(size) => size,
            _ => 1,
        }
    }
}

pub fn takes_first(id: &Id) -> bool {
    id.iter().sum::<u32>() % 3 == 0
}

fn child(id: &Id, step: u32) -> Id {
    [id.as_slice(), &[step]].concat()
}
