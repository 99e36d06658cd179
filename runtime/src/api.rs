//! The calls that a package script can make.
//!
//! A script runs in its package's directory, and relative paths start there. What it asks for is done after it ends.

use crate::directive::{send, text};
use std::path::{Path, PathBuf};

/// Runs the script again when this file or directory changes, appears or is removed.
///
/// A script that names no input runs again when any file of its package changes.
pub fn input(path: impl AsRef<Path>) {
    send("cargo::rerun-if-changed", text(path.as_ref()));
}

/// Runs the script again when this variable changes, and returns its value.
pub fn input_env(name: &str) -> Option<String> {
    send("cargo::rerun-if-env-changed", name);
    std::env::var(name).ok()
}

/// An empty directory for the files that the script makes. The package's crates see it as `env!("OUT_DIR")`.
pub fn out_dir() -> PathBuf {
    given("OUT_DIR").into()
}

/// The triple that the package is being built for.
pub fn target() -> String {
    given("TARGET")
}

/// The `--cfg` options of the command line, as `name` or `name="value"`.
pub fn cfgs() -> Vec<String> {
    let all = given("TPKG_CFGS");
    let each = all.split('\x1f').filter(|cfg| !cfg.is_empty());
    each.map(String::from).collect()
}

/// Sets a cfg, `name` or `name="value"`, for the package's crates.
pub fn cfg(spec: &str) {
    send("cargo::rustc-cfg", spec);
}

/// Links a native library, named as for rustc's `-l`: `z`, or `static=z`.
pub fn link_lib(library: &str) {
    send("cargo::rustc-link-lib", library);
}

/// Looks for native libraries in this directory too.
pub fn link_search(dir: impl AsRef<Path>) {
    let here = std::env::current_dir().expect("the package's directory is gone");
    let native = format!("native={}", text(&here.join(dir)));
    send("cargo::rustc-link-search", &native);
}

/// Builds the crates that the package would have without a script.
pub fn build_default() {
    send("tpkg::build-default", "");
}

/// Builds this file as the package's library.
pub fn build_lib(root: impl AsRef<Path>) {
    send("tpkg::build-lib", text(root.as_ref()));
}

/// Builds this file as a program called `name`.
pub fn build_exe(name: &str, root: impl AsRef<Path>) {
    assert!(!name.contains('='), "a program cannot be called {name:?}");
    let both = format!("{name}={}", text(root.as_ref()));
    send("tpkg::build-exe", &both);
}

/// Installs another package, by any ID, before this one's crates are built.
pub fn install_pkg(id: &str) {
    send("tpkg::install", id);
}

/// Removes what earlier builds of this package left under `build/`.
pub fn clean() {
    send("tpkg::clean", "");
}

fn given(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set; tpkg must start this script"))
}
