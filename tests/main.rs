//! Tests of the whole system: real processes on loopback, through the binary and the library.

mod access;
mod addresses;
mod demo;
mod durability;
mod feed;
mod fidelity;
mod fidelity_live;
mod groups;
mod harness;
mod homes;
mod hostile_text;
mod http;
mod lanes;
mod library;
mod limits;
mod publishing;
mod readers;
mod released;
mod repair;
mod sim;
mod storage;
mod strong;
mod structured;
mod trees;
mod usage;
mod values;
