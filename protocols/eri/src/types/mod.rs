//! The types of annex A. Each admits only values that PER can encode.

mod access_list;
mod algorithm;
mod capabilities;
mod data;
mod day;
mod flags;
mod secured;
mod simple;
mod vehicle;

pub use self::{
    access_list::*, algorithm::*, capabilities::*, data::*, day::*, flags::*, secured::*,
    simple::*, vehicle::*,
};
