//! The throughput targets, judged on the cells that ran.

use dittoq_benches::{Targets, geometric_mean};

use crate::grid::{Cell, Section, Setting, WORK};
use crate::rig::{Contender, Shape, TaskKind};
use crate::throughput::Measured;

const TWINS: [(&str, &str); 2] = [("set-queue", "lock-free"), ("set-stack", "lock-free-stack")];

/// What a set of ratios must reach.
#[derive(Clone, Copy)]
enum Goal {
    Mean(f64),
    Every(f64),
    MeanAndEvery(f64, f64),
}

impl Goal {
    fn describe(self) -> String {
        match self {
            Self::Mean(mean) => format!("mean ≥ {mean:.1}"),
            Self::Every(floor) => format!("every cell ≥ {floor:.1}"),
            Self::MeanAndEvery(mean, floor) => format!("mean ≥ {mean:.1}, every cell ≥ {floor:.1}"),
        }
    }

    fn is_met(self, mean: f64, lowest: f64) -> bool {
        match self {
            Self::Mean(goal) => mean >= goal,
            Self::Every(floor) => lowest >= floor,
            Self::MeanAndEvery(goal, floor) => mean >= goal && lowest >= floor,
        }
    }
}

struct Judge<'a> {
    results: &'a [Measured],
    targets: &'a mut Targets,
}

pub fn judge(results: &[Measured], targets: &mut Targets) {
    let mut judge = Judge { results, targets };
    for name in Contender::TUNED.map(Contender::name) {
        for (title, section, goal) in [
            (
                "Headline grid",
                Section::Headline,
                Goal::MeanAndEvery(2.0, 1.0),
            ),
            ("Capacity 16", Section::Small, Goal::Mean(1.3)),
            (
                "Capacity 16 with 200 ns",
                Section::SmallWork,
                Goal::Mean(1.0),
            ),
            ("Unbounded", Section::Unbounded, Goal::Mean(1.0)),
            ("200 ns of work", Section::Work, Goal::Mean(1.0)),
        ] {
            judge.against_peers(title, name, &section.cells(), goal);
        }
        judge.capacity_one(name);
        judge.batches(name);
        judge.ring(name);
    }
    for name in ["set-array", "work-stealing"] {
        judge.duplicates(name);
    }
    let cells = Setting::ARRAYS.cells(&[TaskKind::U64]);
    judge.ratios(
        "work-stealing over array",
        &cells,
        Goal::Every(1.3),
        |row| Some(row.rate("work-stealing")? / row.rate("array")?),
    );
    for (set, exact) in TWINS {
        let (measure, cells) = (format!("{set} over {exact}"), Section::Strategies.cells());
        judge.ratios(&measure, &cells, Goal::Mean(1.0), |row| {
            Some(row.rate(set)? / row.rate(exact)?)
        });
    }
}

fn find(results: &[Measured], cell: Cell) -> Option<&Measured> {
    results.iter().find(|row| row.cell == cell)
}

/// Whether a filter left none of the cell's peers out.
fn has_every_peer(row: &Measured) -> bool {
    let mut peers = row.cell.contenders(&[]).into_iter().filter(|c| c.is_peer());
    peers.all(|peer| row.score(peer.name()).is_some())
}

impl Judge<'_> {
    fn ratios(
        &mut self,
        measure: &str,
        cells: &[Cell],
        goal: Goal,
        ratio: impl Fn(&Measured) -> Option<f64>,
    ) {
        let rows = cells.iter().filter_map(|&cell| find(self.results, cell));
        let ratios: Vec<_> = rows.filter_map(|row| Some((row, ratio(row)?))).collect();
        let mean = geometric_mean(ratios.iter().map(|&(_, ratio)| ratio));
        let worst = ratios.iter().min_by(|a, b| a.1.total_cmp(&b.1));
        let (Some(mean), Some(&(worst, lowest))) = (mean, worst) else {
            return;
        };
        let figure = match cells {
            [_] => format!("{mean:.2}"),
            _ => format!(
                "mean {mean:.2}, lowest {lowest:.2} at {}",
                worst.cell.label()
            ),
        };
        let complete = ratios.len() == cells.len() && ratios.iter().all(|r| has_every_peer(r.0));
        let met = goal.is_met(mean, lowest);
        self.targets
            .judge(measure, &goal.describe(), &figure, met, complete);
    }

    fn against_peers(&mut self, title: &str, name: &str, cells: &[Cell], goal: Goal) {
        let measure = format!("{title}: {name} over the fastest peer");
        self.ratios(&measure, cells, goal, |row| row.over_fastest_peer(name));
    }

    fn capacity_one(&mut self, name: &str) {
        let measure = format!("Capacity 1: {name} over the fastest peer that cancels cleanly");
        let counts = |one: Contender| one.is_peer() && one.cancels_cleanly();
        self.ratios(&measure, &Section::One.cells(), Goal::Mean(1.0), |row| {
            Some(row.rate(name)? / row.best_rate(counts)?)
        });
    }

    fn batches(&mut self, name: &str) {
        let (results, cells) = (self.results, Setting::BATCH.cells(&[TaskKind::U64]));
        let measure = format!("Batches of 32: {name} over the fastest single calls");
        self.ratios(&measure, &cells, Goal::Mean(5.0), |row| {
            let setting = Setting::HEADLINE;
            let single = find(
                results,
                Cell {
                    setting,
                    ..row.cell
                },
            )?;
            Some(row.rate(name)? / single.best_rate(Contender::is_peer)?)
        });
        self.against_peers("Batches of 32", name, &cells, Goal::Every(1.0));
    }

    fn ring(&mut self, name: &str) {
        let cell = Cell {
            setting: Setting::THREADS,
            task: TaskKind::U64,
            shape: Shape::new(1, 1),
        };
        let measure = format!("1×1 on threads: {name} over the ring");
        self.ratios(&measure, &[cell], Goal::Every(0.5), |row| {
            Some(row.rate(name)? / row.rate(Contender::Ring.name())?)
        });
    }

    fn duplicates(&mut self, name: &str) {
        let working = self.results.iter().filter(|r| r.cell.setting.work == WORK);
        let shares: Vec<_> = working
            .filter_map(|row| Some((row.cell, row.score(name)?.duplicate_percent)))
            .collect();
        let Some(&(cell, worst)) = shares.iter().max_by(|a, b| a.1.total_cmp(&b.1)) else {
            return;
        };
        let ran = |wanted: &Cell| shares.iter().any(|(cell, _)| cell == wanted);
        let place = format!("{}, capacity {}", cell.label(), cell.setting.capacity);
        self.targets.judge(
            &format!("Duplicates at 200 ns of work: {name}"),
            "every cell < 1%",
            &format!("highest {worst:.3}% at {place}"),
            worst < 1.0,
            Section::Work.cells().iter().all(ran),
        );
    }
}
