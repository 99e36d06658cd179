use tpkg::api;

fn main() {
    // Generate code into api::out_dir() here, and name what it is made from with api::input.
    api::input("pkg.rs");
    api::build_default();
}

/// `tpkg do greet` runs this.
#[pkg_do(greet)]
fn greet() {
    println!("Hello from the package script!");
}
