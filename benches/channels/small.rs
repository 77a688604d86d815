//! The short-lived channels that a program makes by the thousand, such as one for each connection.

use std::any::Any;
use std::hint::black_box;

use dittoq_benches::{Summary, Table, Targets};

const CAPACITY: usize = 16;

/// A way to make such a channel, which then carries one task.
pub struct Maker {
    pub name: &'static str,
    pub make: fn() -> Box<dyn Any>,
}

macro_rules! maker {
    ($name:literal, $ends:expr) => {
        Maker {
            name: $name,
            make: || {
                let (tx, mut rx) = $ends;
                assert!(tx.try_send(black_box(1_u64)).is_ok() && rx.try_recv().is_ok());
                Box::new((tx, rx))
            },
        }
    };
}

/// tokio's, which is the measure, then the one with a target, then one with metrics.
pub const MAKERS: [Maker; 3] = [
    maker!("tokio", tokio::sync::mpsc::channel(CAPACITY)),
    maker!("bounded", dittoq::bounded(CAPACITY)),
    maker!("named", {
        let builder = dittoq::channel("small").capacity(CAPACITY);
        builder.build().expect("the capacity is above zero")
    }),
];

/// Prints what each of [`MAKERS`] cost, and holds `bounded` to twice tokio's cost.
pub fn report(what: &str, unit: &str, costs: &[Summary], targets: &mut Targets) -> Table {
    let mut table = Table::new(["channel", unit, "over tokio"]);
    let over_tokio = |cost: &Summary| cost.median / costs[0].median;
    for (maker, cost) in MAKERS.iter().zip(costs) {
        table.row([
            maker.name,
            &format!("{cost:.0}"),
            &format!("{:.2}", over_tokio(cost)),
        ]);
    }
    println!("{what} a channel of {CAPACITY} that has carried one u64\n\n{table}");
    let (measure, ratio) = (
        format!("{what} a channel of {CAPACITY}: bounded over tokio"),
        over_tokio(&costs[1]),
    );
    targets.judge(
        &measure,
        "≤ 2.0",
        &format!("{ratio:.2}"),
        ratio <= 2.0,
        true,
    );
    table
}
