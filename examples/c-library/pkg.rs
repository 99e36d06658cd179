// This calls the C tools itself, so that it needs no download. `crate:cc` does the same for every platform.
use std::process::Command;
use tpkg::api;

fn run(command: &mut Command) {
    let status = command.status().expect("cannot start a C tool");
    assert!(status.success(), "{command:?} failed");
}

fn main() {
    api::input("gcd.c");
    let compiler = api::input_env("CC").unwrap_or("cc".into());
    let object = api::out_dir().join("gcd.o");
    let library = api::out_dir().join("libgcd.a");
    run(Command::new(compiler).args(["-fPIC", "-c", "gcd.c", "-o"]).arg(&object));
    run(Command::new("ar").arg("crs").arg(library).arg(object));
    api::link_search(api::out_dir());
    api::link_lib("static=gcd");
    api::build_default();
}
