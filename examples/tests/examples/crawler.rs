//! The crawler example, against its own site.

use crate::support::*;

#[test]
fn it_lists_each_page_and_each_broken_link_once_and_ends() {
    let mut expected: Vec<_> = (0..60).map(|page| format!("ok /page/{page}\\n")).collect();
    expected.push("broken /crash (http status: 500, on attempt 3)\\n".to_owned());
    expected.push("broken /missing (http status: 404, on attempt 1)\\n".to_owned());
    expected.sort();
    for strategy in ["set-array", "set-stack"] {
        let mut crawler = example("crawler");
        crawler.env("DITTOQ__DEFAULTS__STRATEGY", strategy);
        crawler.env("DITTOQ__DEFAULTS__CAPACITY", "1");
        crawler.env("DITTOQ__DEFAULTS__DUPLICATES", "run");
        // A loaded machine makes any page slow, which would spend the budget before it is needed.
        crawler.env("DITTOQ__DEFAULTS__HEDGE_BUDGET", "100%");
        let run = Run::of(crawler.args(["--pages", "60"]));
        run.assert_says(0, &["60 pages and 2 broken links"]);
        assert_eq!(run.lines(), expected);
        assert!(!run.stderr.contains("of which 0 won"), "{}", run.stderr);
    }
}
