//! Serves the page: what the datagrams say out, goals and settings in.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde_json::json;

use super::http::{self, Response};
use super::streams::Streams;
use crate::config::{Config, Override};
use crate::protocol::{Assignment, Frame, Goal, Header, Message, Outcome, Reply, Request, Set};
use crate::runtime::parse_run_id;
use crate::sensors::Family;
use crate::system::now;

/// Each serves one connection at a time, which bounds what a client can tie up.
const WORKERS: usize = 6;
const FILES: [(&str, &str, &str); 6] = [
    ("/", "text/html", include_str!("page/index.html")),
    ("/style.css", "text/css", include_str!("page/style.css")),
    ("/main.js", "text/javascript", include_str!("page/main.js")),
    ("/camera.js", "text/javascript", include_str!("page/camera.js")),
    ("/draw.js", "text/javascript", include_str!("page/draw.js")),
    ("/panel.js", "text/javascript", include_str!("page/panel.js")),
];

/// Sends a command to the pipeline, for one run only if that is named, and waits for its reply.
pub type Ask = Box<dyn Fn(Option<u64>, Request) -> anyhow::Result<Reply> + Send + Sync>;

#[derive(serde::Deserialize)]
#[serde(rename_all = "snake_case")]
enum Action {
    /// With the run whose map was clicked.
    Goal {
        at_m: [f64; 2],
        run_id: String,
    },
    CancelGoal,
    Set {
        key: String,
        value: String,
    },
}

pub struct Viewer {
    pub address: SocketAddr,
    streams: Mutex<Streams>,
    /// The viewer's own, with the changes that it has made. Those that others make are not shown.
    config: Mutex<Config>,
    ask: Ask,
}

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Viewer {
    /// Serves on a loopback port for as long as the process lives.
    pub fn start(port: u16, config: Config, ask: Ask) -> io::Result<Arc<Self>> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
        let viewer =
            Arc::new(Self { address: listener.local_addr()?, streams: Mutex::default(), config: config.into(), ask });
        for _ in 0..WORKERS {
            let (listener, viewer) = (listener.try_clone()?, Arc::clone(&viewer));
            std::thread::Builder::new().name("viewer".into()).spawn(move || {
                // A browser that goes away is no fault of ours.
                listener
                    .incoming()
                    .flatten()
                    .for_each(|stream| drop(http::serve(&stream, |request| viewer.respond(&request))));
            })?;
        }
        Ok(viewer)
    }

    pub fn absorb(&self, header: &Header, message: Message) {
        lock(&self.streams).absorb(header, message, now());
    }

    fn respond(&self, request: &http::Request) -> Response {
        let (path, query) = request.target.split_once('?').unwrap_or((&request.target, ""));
        let json = |text: serde_json::Result<String>| match text {
            Ok(text) => Response::ok("application/json", text),
            Err(error) => Response::refusal("400 Bad Request", error.to_string()),
        };
        match (request.method.as_str(), path, FILES.iter().find(|(name, ..)| *name == path)) {
            ("GET", _, Some((_, content_type, text))) => Response::ok(content_type, *text),
            ("GET", "/streams", _) => json(lock(&self.streams).to_json(query.parse().unwrap_or(0), now())),
            ("GET", "/settings", _) => json(Ok(settings(&lock(&self.config)))),
            ("POST", "/command", _) => json(serde_json::from_slice(&request.body).map(|action| self.act(action))),
            _ => Response::refusal("404 Not Found", "there is no such page"),
        }
    }

    fn act(&self, action: Action) -> String {
        let (run_id, request, change) = match action {
            Action::Goal { at_m: [x, y], run_id } => {
                let Ok(run_id) = parse_run_id(&run_id) else {
                    return json!({ "is_done": false, "text": "a goal needs the map of a run" }).to_string();
                };
                let goal = Goal { id: fastrand::u32(1..), frame: Frame::Odom, position: [x, y, f64::NAN] };
                (Some(run_id), Request::Goal(goal), None)
            }
            Action::CancelGoal => (None, Request::CancelGoal, None),
            Action::Set { key, value } => {
                let change = Override::new("", &key, &value);
                (None, Request::Set(Set { assignments: vec![Assignment { key, value }] }), Some(change))
            }
        };
        let (is_done, text) = (self.ask)(run_id, request)
            .map_or_else(|error| (false, format!("{error:#}")), |reply| (reply.outcome == Outcome::Done, reply.text));
        let mut config = lock(&self.config);
        if let Some(Ok(changed)) = change.filter(|_| is_done).map(|change| config.with(&[change])) {
            *config = changed;
        }
        json!({ "is_done": is_done, "text": text }).to_string()
    }
}

/// The vehicle's outline, and the settings that the page offers.
fn settings(config: &Config) -> String {
    let vehicle = &config.vehicle;
    let mut tunable = vec![
        ("Highest step, m".to_owned(), "vehicle.max_step_m".to_owned(), vehicle.max_step_m),
        ("Steepest slope, °".into(), "vehicle.max_slope_deg".into(), vehicle.max_slope_deg),
        ("Width, m".into(), "vehicle.width_m".into(), vehicle.width_m),
        ("Height, m".into(), "vehicle.height_m".into(), vehicle.height_m),
        ("Maps a second".into(), "output.rate_hz".into(), config.output.rate_hz),
    ];
    for lidar in config.sensors().filter(|sensor| sensor.device.family == Family::Lidar) {
        let (name, mount) = (lidar.name, &lidar.settings.mount);
        for (label, key, value) in [
            ("height, m", "z_m", mount.z_m),
            ("pitch, °", "pitch_deg", mount.pitch_deg),
            ("roll, °", "roll_deg", mount.roll_deg),
        ] {
            tunable.push((format!("{name} {label}"), format!("sensors.{name}.mount.{key}"), value));
        }
    }
    json!({ "vehicle": vehicle, "tunable": tunable }).to_string()
}
