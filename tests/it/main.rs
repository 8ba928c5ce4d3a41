//! Tests of the whole program. They share one binary, because each further one costs a link.

mod support;

mod blindness;
mod body;
mod camera;
mod cli;
mod clients;
mod clouds;
mod demo_scenes;
mod density;
mod drivers;
mod faults;
mod field;
mod field_reports;
mod fuzz;
mod indoor;
mod layout;
mod limits;
mod live;
mod planning;
mod pose;
mod protocol;
mod replay;
mod saved;
mod simulator;
mod steady;
mod terrain_drives;
mod terrain_scenes;
mod terrain_streets;
mod tracking;
mod velodyne_captures;
mod viewer;
