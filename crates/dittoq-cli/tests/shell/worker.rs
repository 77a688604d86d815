//! How `dittoq worker` runs and stops its jobs, against a real nats-server.

use std::process::Stdio;
use std::thread;
use std::time::Duration;

use dittoq_testkit::server::Server;
use rustix::process::Signal;

use crate::support::{Call, Folder, numbers, sorted, wait_until};

/// A folder, and a server whose channel `jobs` has some numbers in it.
struct Queue {
    server: Server,
    folder: Folder,
}

impl Queue {
    fn of(tasks: usize, script: &str) -> Self {
        let (server, folder) = (Server::start(), Folder::new());
        folder.job(script);
        let queue = Self { server, folder };
        queue.dittoq("submit jobs").run(numbers(tasks)).quietly();
        queue
    }

    /// No task comes back by timing out.
    fn dittoq(&self, arguments: &str) -> Call {
        self.folder.dittoq(arguments).with(|it| {
            it.env("DITTOQ__NATS__URL", self.server.url())
                .env("DITTOQ__DEFAULTS__ACK_WAIT", "1h")
                .env("DITTOQ__NATS__DUPLICATE_WINDOW", "2h")
        })
    }

    /// What another worker can run at once.
    fn rest(&self) -> String {
        let worker = self.dittoq("worker jobs --until-empty -- echo");
        sorted(&worker.run("").quietly())
    }
}

#[test]
fn it_expands_placeholders_or_warns_of_them() {
    let queue = Queue::of(0, "[ -e $1 ] && echo $@ || ! touch $1");
    queue
        .dittoq("submit jobs")
        .run("d/a.txt\nd/b.txt")
        .quietly();
    let call =
        queue.dittoq("worker jobs -j1 --retries 1 --until-empty --expand -- sh job {/.} {%}");
    let printed = call.run("").quietly();
    assert_eq!(sorted(&printed), "a 1\nb 1\n");

    let call = queue.dittoq("worker jobs --until-empty -- echo {.}");
    call.run("").saying(0, "pass --expand");
    let call = queue.dittoq("worker jobs --expand -- {/}");
    call.run("").refusing("a task would choose what runs");
    let call = queue.dittoq("worker jobs --expand -- echo {#}");
    call.run("").refusing("would use the same numbers");
}

#[test]
fn a_rate_limited_worker_starts_no_job_after_sigterm_and_stores_what_finishes() {
    let queue = Queue::of(6, "echo $1 >> started; await go; echo $1");
    let call = queue.dittoq("worker jobs -j4 --output-to out -- sh job");
    let worker = call
        .with(|it| it.env("DITTOQ__CHANNELS__JOBS__RATE", "1/h"))
        .start("");
    queue.folder.wait_for_lines("started", 1);
    wait_until("more tasks wait for the limit", || {
        let status = queue.dittoq("queue status jobs").run("").stdout;
        !status.contains("taken 1\n")
    });
    worker.signal(Signal::TERM);
    worker.wait_for_stderr("waiting for the jobs");
    queue.folder.write("go", "");
    worker.wait().saying(0, "");
    let stored = queue.dittoq("queue take out").run("").quietly();
    assert_eq!(stored, queue.folder.read("started"));
    assert_eq!(stored.lines().count(), 1);
    assert_eq!(sorted(&(stored + &queue.rest())), numbers(6));
}

#[test]
fn jobs_that_a_supervisor_signals_too_go_back_and_are_no_dead_letters() {
    for trap in ["", "trap 'exit 1' TERM"] {
        let queue = Queue::of(3, &format!("{trap}\necho $$ >> pids; await never"));
        let worker = queue.dittoq("worker jobs -j2 -- sh job").start("");
        queue.folder.wait_for_lines("pids", 2);
        worker.signal(Signal::TERM);
        worker.wait_for_stderr("waiting for the jobs");
        queue.folder.signal_jobs("pids", Signal::TERM);
        worker.wait().saying(0, "");
        assert_eq!(queue.rest(), numbers(3));
    }
}

#[test]
fn a_job_that_dies_of_sigterm_just_before_its_worker_hears_of_it_goes_back() {
    let script = "(trap '' TERM; sleep 0.05; kill $PPID) > /dev/null 2>&1 & kill $$";
    let queue = Queue::of(1, script);
    queue.dittoq("worker jobs -- sh job").run("").saying(0, "");
    assert_eq!(queue.rest(), numbers(1));
}

#[test]
fn ctrl_c_ends_it_by_the_signal_so_that_an_enclosing_script_stops() {
    let queue = Queue::of(1, "echo >> ran");
    let worker = queue.dittoq("worker jobs -- sh job").start("");
    queue.folder.wait_for_lines("ran", 1);
    worker.signal(Signal::INT);
    assert_eq!(worker.wait().signal, Some(Signal::INT));
    assert_eq!(queue.rest(), "");
}

#[test]
fn a_job_that_times_out_cleans_up_and_its_output_is_shown() {
    let queue = Queue::of(
        1,
        "trap 'echo cleaned up; exit' TERM; await never 2> /dev/null",
    );
    let call = queue.dittoq("worker jobs --timeout 3s --until-empty -- sh job");
    let said = "cleaned up\ndittoq: failed: \"1\": timed out after 3s\n";
    call.run("").saying(1, said);
}

#[test]
fn jobs_wait_for_a_slow_reader() {
    let queue = Queue::of(12, "head -c 16777216 /dev/zero; echo >> ran");
    let call = queue.dittoq("worker jobs -j1 --until-empty -- sh job");
    let mut worker = call.with(|it| it.stdout(Stdio::piped())).start("");
    queue.folder.wait_for_lines("ran", 3);
    thread::sleep(Duration::from_secs(2));
    assert_eq!(queue.folder.read("ran").len(), 3);
    let mut stdout = worker.child.stdout.take().unwrap();
    let printed = std::io::copy(&mut stdout, &mut std::io::sink()).unwrap();
    assert_eq!((worker.wait().status, printed), (0, 12 << 24));
}
