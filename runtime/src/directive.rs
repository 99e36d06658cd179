//! A script sends each directive as a line. Most are those of Cargo's build scripts, so crates such as `cc` work unchanged.

use std::io::Write;
use std::path::Path;

/// Under `tpkg do`, stdout is the user's, and directives go to the file that this variable names.
const FILE_VARIABLE: &str = "TPKG_DIRECTIVES";

pub(crate) fn send(key: &str, value: &str) {
    let line = line(key, value);
    let sent = match std::env::var_os(FILE_VARIABLE) {
        Some(path) => std::fs::OpenOptions::new()
            .append(true)
            .open(path)
            .and_then(|mut file| file.write_all(line.as_bytes())),
        None => std::io::stdout().write_all(line.as_bytes()),
    };
    sent.expect("cannot talk to tpkg");
}

pub(crate) fn text(path: &Path) -> &str {
    path.to_str()
        .unwrap_or_else(|| panic!("the path {path:?} is not valid UTF-8"))
}

/// Formats a directive. It starts with a line break, in case the script has left a line of its own unfinished.
fn line(key: &str, value: &str) -> String {
    assert!(
        !value.contains(['\n', '\r']),
        "{value:?} has a line break, which tpkg cannot be told"
    );
    format!("\n{key}={value}\n")
}

#[cfg(test)]
mod tests {
    use super::line;

    #[test]
    fn a_directive_has_a_line_to_itself() {
        assert_eq!(line("cargo::rustc-cfg", "a"), "\ncargo::rustc-cfg=a\n");
    }

    #[test]
    #[should_panic(expected = "line break")]
    fn a_value_cannot_start_another_directive() {
        line("cargo::rustc-cfg", "a\ntpkg::clean=");
    }
}
