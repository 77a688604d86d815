//! Servers that are late, that refuse a worker which comes back, or that are leaf nodes.

use dittoq_testkit::server::{ClosedPort, Server};
use serde_json::Value;

use super::Site;
use crate::support::wait_until;

#[test]
fn a_server_that_starts_just_after_the_command_is_waited_for() {
    let mut site = Site::new();
    site.server.stop();
    let submit = site.dittoq("submit jobs").start("1\n");
    std::thread::sleep(std::time::Duration::from_millis(200));
    site.server.resume();
    submit.wait().quietly();
}

#[test]
fn a_refused_reconnection_gives_its_reason() {
    let server = Server::with_config("authorization { token: sesame }");
    let mut site = Site::with(server).with_key("TOKEN", "sesame");
    site.submit("1\n");
    let worker = site.dittoq("worker jobs -- echo").start("");
    wait_until("the task has run", || worker.stdout() == "1\n");
    site.server.stop();
    worker.wait_for_stderr("Connection refused");
    site.server.configure("authorization { token: other }");
    site.server.resume();
    worker.wait_for_stderr("authorization violation");
    assert!(!worker.stderr().contains("sesame"));
}

#[test]
fn a_worker_on_a_leaf_node_uses_the_hubs_queue_and_makes_no_second_one() {
    let port = ClosedPort::reserve();
    let link = port.address();
    let hub = Site::with(Server::with_config(&format!(
        "jetstream {{ domain: hub }}\nleafnodes {{ listen: '{link}' }}"
    )));
    hub.submit("1\n");
    let leaf = Site::with(Server::with_config(&format!(
        "jetstream {{ domain: leaf }}\nleafnodes {{ remotes: [{{ url: 'nats://{link}' }}] }}"
    )));
    wait_until("the hub's queue is in reach of the leaf node", || {
        let headers = b"NATS/1.0\r\nNats-Expected-Stream: none\r\n\r\n";
        leaf.server.request("dittoq.jobs", headers, "").is_some()
    });
    let worker = "worker jobs --until-empty --output-to out -- echo";
    let ended = leaf.dittoq(worker).run("");
    ended.refusing("name that one with domain in [nats]");

    let leaf = leaf.with_key("DOMAIN", "hub");
    leaf.submit("2\n");
    leaf.ask(&worker.replace("jobs", "jobs -j 1"));
    assert_eq!(hub.ask("queue take out"), "1\n2\n");
    assert_eq!(hub.status("jobs"), [0, 0, 0]);
    assert_eq!(leaf.server.insist("INFO", &Value::Null)["streams"], 0);
}
