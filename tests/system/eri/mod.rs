//! Electronic vehicle registration.

mod certificates;
mod commands;
mod cooperation;
mod enforcement;
mod holder;
mod interruptions;
mod issuing;
mod jobs;
mod lifecycle;
mod links;
mod reads;
mod roadside;
mod scheme;
