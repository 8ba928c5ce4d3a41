//! The viewer's server, and its page in a real browser.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Command;

use clearway::internals::sim::Rig;

use crate::support::{Consumer, Running, clearway, config, exclusive, scene, succeeds};

/// Gives the status code and the body.
fn request(address: &str, head: &str, body: &str) -> (u16, String) {
    let (mut stream, mut response) = (TcpStream::connect(address).unwrap(), String::new());
    stream.write_all(format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes()).unwrap();
    stream.read_to_string(&mut response).unwrap();
    (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.to_owned())
}

#[test]
fn the_viewer_relays_its_own_pages_commands_and_refuses_other_sites() {
    let (consumer, rig) = (Consumer::new(), Rig::new(&config("car", &[]), &scene("street"), 1).unwrap());
    let mut pipeline = Running::pipeline("", &rig.links, &consumer);
    let mut viewer = Running::spawn(&mut clearway(&format!(
        "view --port 0 --page-port 0 --to {}",
        pipeline.logged("taking commands on")
    )));
    let url = BufReader::new(viewer.child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let address = url.trim_start_matches("http://").trim_end_matches('/');
    assert!(address.starts_with("127.0.0.1:"));

    assert!(request(address, &format!("GET / HTTP/1.1\r\nHost: {address}"), "").1.contains("<canvas"));
    let set = |headers: &str, value: &str| {
        let body = format!(r#"{{"set": {{"key": "vehicle.max_step_m", "value": "{value}"}}}}"#);
        request(address, &format!("POST /command HTTP/1.1\r\n{headers}"), &body)
    };
    let own = format!("Host: {address}\r\nOrigin: http://{address}\r\nContent-Type: application/json");
    for foreign in [
        own.replace("http://127.0.0.1", "http://example.org"),
        own.replace("127.0.0.1", "example.org"),
        own.replace("application/json", "text/plain"),
    ] {
        assert_eq!(set(&foreign, "0.5").0, 403, "{foreign}");
    }
    assert_eq!(request(address, "GET /streams HTTP/1.1\r\nHost: example.org", "").0, 403);
    assert!(set(&own, "-1").1.contains(r#""is_done":false"#) && set(&own, "0.07").1.contains(r#""is_done":true"#));
    assert_eq!(pipeline.logged("set vehicle.max_step_m ="), "0.07");
    assert!(request(address, &format!("GET /settings HTTP/1.1\r\nHost: {address}"), "").1.contains("0.07"));

    let click = |run_id: u64| {
        let body = format!(r#"{{"goal": {{"at_m": [9, 0], "run_id": "{run_id:016x}"}}}}"#);
        request(address, &format!("POST /command HTTP/1.1\r\n{own}"), &body).1
    };
    let live_id = consumer.wait_for("any message", |header, _| Some(header.run_id));
    assert!(click(live_id ^ 1).contains("another run") && click(0).contains(r#""is_done":false"#));
    assert!(click(live_id).contains(r#""is_done":true"#));
}

#[test]
#[ignore = "needs Chromium, Node.js and the packages that .ci/run installs"]
fn a_browser_sees_the_map_change_sets_a_goal_and_sees_it_go_stale() {
    let _turn = exclusive();
    let (folder, consumer) = (tempfile::tempdir().unwrap(), Consumer::new());
    // Its first goal is where the car stands, so it waits there for the click.
    let demo = format!(
        "demo lane --goal 0,0 --duration 200 --output {} --set commands.listen=127.0.0.1:0 --png",
        consumer.address
    );
    let mut demo = Running::spawn(clearway(&demo).arg(folder.path().join("map.png")));
    let url = demo.logged("watch it at");
    let pictures = std::env::var_os("CLEARWAY_PICTURES").unwrap_or(folder.path().into());
    succeeds(Command::new("node").args(["tests/browser/viewer.js", &url, &demo.child.id().to_string()]).arg(pictures));
}
