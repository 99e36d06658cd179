//! What a package script, `pkg.rs`, uses to talk to tpkg.
//!
//! tpkg compiles this crate for every script, which imports it as `tpkg` or as `rustpkg`.
//!
//! ```no_run
//! use tpkg::api;
//!
//! api::input("table.csv");
//! let rows = std::fs::read_to_string("table.csv").unwrap().lines().count();
//! std::fs::write(api::out_dir().join("rows.rs"), rows.to_string()).unwrap();
//! api::build_default();
//! ```
#![warn(missing_docs)]

pub mod api;
mod directive;
