//! The protocols on the simulated network, where time is exact and a seed replays any failure.

mod campaign;
mod groups;
mod home;
mod homes;
mod lanes;
mod repair;
mod shape;
mod views;
mod world;
