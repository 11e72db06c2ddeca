//! The services and the gateway as separate processes, over real gRPC and PostgreSQL.
#![cfg(test)]

mod access;
mod clearing;
mod demo;
mod faults;
mod harness;
mod identity;
mod issuing;
mod rest;
mod tolling;
mod up;
