//! The table of one workload, and the targets that it decides.

use dittoq_benches::{Summary, Table, Targets};

use crate::contender::Contender;
use crate::job::{Figures, Workload};

/// Over the runs of one contender.
struct Row {
    contender: Contender,
    thousands_per_second: Summary,
    p50_millis: Summary,
    p99_millis: Summary,
    extra_percent: Summary,
}

pub struct Results {
    workload: Workload,
    rows: Vec<Row>,
}

impl Results {
    pub fn new(workload: Workload, contenders: Vec<Contender>, runs: Vec<Vec<Figures>>) -> Self {
        let row = |(contender, runs): (_, Vec<_>)| {
            let of = |figure: fn(&Figures) -> f64| Summary::of(runs.iter().map(figure));
            Row {
                contender,
                thousands_per_second: of(|run| run.tasks_per_second / 1e3),
                p50_millis: of(|run| run.p50.as_secs_f64() * 1e3),
                p99_millis: of(|run| run.p99.as_secs_f64() * 1e3),
                extra_percent: of(|run| run.extra * 100.0),
            }
        };
        let rows = contenders.into_iter().zip(runs).map(row).collect();
        Self { workload, rows }
    }

    pub fn show(&self) -> anyhow::Result<()> {
        let columns = ["thousand tasks/s", "p50 ms", "p99 ms", "extra runs %"];
        let mut table = Table::new(["contender"].iter().chain(&columns));
        let mut csv = Table::new(["contender", "measure", "median", "min", "max"]);
        for row in &self.rows {
            let name = row.contender.to_string();
            let (rate, extra) = (row.thousands_per_second, row.extra_percent);
            let (p50, p99) = (row.p50_millis, row.p99_millis);
            table.row([
                name.clone(),
                format!("{rate:.1}"),
                format!("{p50:.2}"),
                format!("{p99:.2}"),
                format!("{:.1}", extra.median),
            ]);
            for (measure, it) in columns.iter().zip([rate, p50, p99, extra]) {
                let figures = [it.median, it.min, it.max].map(|figure| figure.to_string());
                csv.row([name.clone(), measure.to_string()].iter().chain(&figures));
            }
        }
        let (workload, workers) = (self.workload, self.workload.workers());
        println!("Workload {workload}, {workers} workers\n\n{table}");
        csv.save_csv(&format!("dispatcher/{workload}"))?;
        Ok(())
    }

    pub fn judge(&self, targets: &mut Targets) {
        let Some(ours) = self.row(Contender::Dittoq) else {
            return;
        };
        if self.workload == Workload::Empty {
            let apalis = [Contender::Apalis, Contender::ApalisSpawn];
            for (name, peers, least) in [
                ("apalis at its faster", &apalis[..], 10.0),
                ("the async-channel pool", &[Contender::Pool], 1.0),
            ] {
                let rows = Vec::from_iter(peers.iter().filter_map(|peer| self.row(*peer)));
                let rates = rows.iter().map(|row| row.thousands_per_second.median);
                if let Some(best) = rates.reduce(f64::max) {
                    let ratio = ours.thousands_per_second.median / best;
                    targets.judge(
                        &format!("Empty tasks, over {name}"),
                        &format!("≥ {least}×"),
                        &format!("{ratio:.2}×"),
                        ratio >= least,
                        rows.len() == peers.len(),
                    );
                }
            }
        }
        if let Some(hedged) = self.row(Contender::DittoqHedged) {
            let ratio = ours.p99_millis.median / hedged.p99_millis.median;
            let extra = hedged.extra_percent.median;
            targets.judge(
                "Stragglers, hedging on against off",
                "p99 ≥ 10× lower, for ≤ 10% more runs",
                &format!("{ratio:.1}× lower, for {extra:.1}%"),
                ratio >= 10.0 && extra <= 10.0,
                true,
            );
        }
    }

    fn row(&self, contender: Contender) -> Option<&Row> {
        self.rows.iter().find(|row| row.contender == contender)
    }
}
