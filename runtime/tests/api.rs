use tpkg::api;

/// One test, because the variables belong to the whole process.
#[test]
fn calls_become_directives_and_variables_become_answers() {
    let file = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("directives");
    std::fs::write(&file, "").unwrap();
    std::env::set_var("TPKG_DIRECTIVES", &file);
    std::env::set_var("TPKG_CFGS", "fast\x1fmode=\"a b\"");
    std::env::set_var("OUT_DIR", "/out");
    std::env::set_var("TARGET", "a-b-c");

    assert_eq!(api::cfgs(), ["fast", "mode=\"a b\""]);
    assert_eq!(api::out_dir().to_str(), Some("/out"));
    assert_eq!(api::input_env("TARGET"), Some(api::target()));
    api::input("table.csv");
    api::cfg("has_table");
    api::link_lib("static=z");
    let libs = if cfg!(windows) { "C:/libs" } else { "/libs" };
    api::link_search(libs);
    api::build_default();
    api::build_lib("x.rs");
    api::build_exe("y", "y.rs");
    api::install_pkg("z#1.0");
    api::clean();

    let said = std::fs::read_to_string(&file).unwrap();
    std::fs::remove_file(&file).unwrap();
    assert_eq!(
        said.split_whitespace().collect::<Vec<_>>(),
        [
            "cargo::rerun-if-env-changed=TARGET",
            "cargo::rerun-if-changed=table.csv",
            "cargo::rustc-cfg=has_table",
            "cargo::rustc-link-lib=static=z",
            &format!("cargo::rustc-link-search=native={libs}"),
            "tpkg::build-default=",
            "tpkg::build-lib=x.rs",
            "tpkg::build-exe=y=y.rs",
            "tpkg::install=z#1.0",
            "tpkg::clean=",
        ]
    );
}
