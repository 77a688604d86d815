//! What every snapshot promises.

#![cfg(not(dittoq_loom))]

/// Makes a test of each generic function for each algorithm.
macro_rules! for_every_algorithm {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            use dittoq_core::snapshot::*;
            for_every_algorithm!(@ $test: linear Linear, t_opt TOpt, rt Rt, rt_opt RtOpt,
                sweep_line SweepLine, c_snap CSnap);
        }
    )+};
    (@ $test:ident: $($name:ident $algorithm:ty),+) => {$(
        #[test]
        fn $name() {
            super::$test::<$algorithm>();
        }
    )+};
}

mod handles;
mod histories;
mod stress;
