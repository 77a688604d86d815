//! A config holds each key once, however often it is set.

use std::alloc::System;

use dittoq::Config;
use dittoq_testkit::isolation::isolated;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

#[test]
fn setting_a_key_again_takes_no_memory() {
    isolated(&[("DITTOQ__CHANNELS__A__WORKERS", "2".as_ref())], || {
        let set = |mut config: Config, number: u32| {
            for path in [
                "defaults.retries",
                "channels.a.retries",
                "channels.a.capacity",
                "nats.user",
            ] {
                config = config.with_setting(path, number).unwrap();
            }
            config.with_env().unwrap()
        };
        let config = (1..10).fold(Config::default(), set);
        let region = Region::new(ALLOCATOR);
        let config = (10..=300).fold(config, set);
        let change = region.change();
        let grown = change.bytes_allocated as i64 - change.bytes_deallocated as i64;
        assert!(grown < 4096, "{grown} bytes");
        let settings = config.settings("a");
        assert_eq!((settings.retries(), settings.workers()), (300, 2));
    });
}
