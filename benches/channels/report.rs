//! Throughput as tables, plots and CSV.

use dittoq::Strategy;
use dittoq_benches::{Plot, Summary, Table};

use crate::grid::Setting;
use crate::rig::Contender;
use crate::throughput::{Measured, Score};

const UNIT: &str = "million distinct tasks a second";

/// Prints and plots cells that share a setting.
pub fn show(rows: &[Measured]) -> anyhow::Result<()> {
    let setting = rows[0].cell.setting;
    let ran = |one: &Contender| rows.iter().any(|row| row.score(one.name()).is_some());
    let contenders: Vec<_> = Contender::all().filter(ran).collect();
    let has_peers = contenders.iter().any(|one| one.is_peer());
    let compared = || contenders.iter().filter(|one| has_peers && one.is_ours());

    let mut header = vec!["cell".to_owned()];
    header.extend(contenders.iter().map(Contender::to_string));
    header.extend(compared().map(|ours| format!("{ours} / best")));
    let mut table = Table::new(header);
    let mut plot = Plot::new(&setting.to_string(), "senders × receivers, task", UNIT);
    for row in rows {
        let mut line = vec![row.cell.label()];
        for contender in &contenders {
            line.push(row.score(contender.name()).map_or("-".to_owned(), figure));
        }
        for ours in compared() {
            let ratio = row.over_fastest_peer(ours.name());
            line.push(ratio.map_or("-".to_owned(), |ratio| format!("{ratio:.2}")));
        }
        table.row(line);
        for score in &row.scores {
            plot.point(score.contender, row.cell.label(), score.rate);
        }
    }
    println!("{setting}: {UNIT} (duplicates)\n\n{table}");
    plot.save_bars(&format!("channels/{}", setting.slug()))?;
    Ok(())
}

/// Plots the default strategy's rate divided by the fastest peer's, for each cell that differs from
/// those of the headline grid only in its capacity or its task.
pub fn plot_ratios(rows: &[Measured]) -> anyhow::Result<()> {
    let (title, unit) = ("dittoq against the fastest peer", "ratio of throughputs");
    let mut plot = Plot::new(title, "senders × receivers, task", unit).ratios();
    let (ours, mut is_empty) = (Strategy::default().name(), true);
    for row in rows {
        let capacity = row.cell.setting.capacity;
        let plain = Setting {
            capacity,
            ..Setting::HEADLINE
        };
        if row.cell.setting == plain
            && let Some(ratio) = row.over_fastest_peer(ours)
        {
            let series = format!("capacity {capacity}");
            plot.point(series, row.cell.label(), Summary::of([ratio]));
            is_empty = false;
        }
    }
    if !is_empty {
        plot.save_bars("channels/ratios")?;
    }
    Ok(())
}

fn figure(score: &Score) -> String {
    if score.contender.may_duplicate() {
        format!("{} ({:.2}%)", score.rate, score.duplicate_percent)
    } else {
        score.rate.to_string()
    }
}

/// Writes a line for every contender in every cell.
pub fn save_csv(rows: &[Measured]) -> anyhow::Result<()> {
    let mut table = Table::new([
        "lineup",
        "capacity",
        "work_ns",
        "batch",
        "task",
        "senders",
        "receivers",
        "contender",
        "median_million_per_s",
        "min_million_per_s",
        "max_million_per_s",
        "duplicate_percent",
    ]);
    for Measured { cell, scores } in rows {
        for score in scores {
            table.row([
                cell.setting.lineup.to_string(),
                cell.setting.capacity.to_string(),
                cell.setting.work.as_nanos().to_string(),
                cell.setting.batch.to_string(),
                cell.task.to_string(),
                cell.shape.senders.to_string(),
                cell.shape.receivers.to_string(),
                score.contender.to_string(),
                format!("{:.3}", score.rate.median),
                format!("{:.3}", score.rate.min),
                format!("{:.3}", score.rate.max),
                format!("{:.4}", score.duplicate_percent),
            ]);
        }
    }
    table.save_csv("channels/throughput")?;
    Ok(())
}
