use tpkg::api;

fn elements() -> String {
    std::fs::read_to_string("elements.csv").expect("cannot read elements.csv")
}

fn main() {
    api::input("elements.csv");
    let table = elements();
    let rows: Vec<_> = table.lines().filter_map(|row| row.split_once(',')).collect();
    let code = format!("const ELEMENTS: &[(&str, &str)] = &{rows:?};");
    std::fs::write(api::out_dir().join("elements.rs"), code).unwrap();
    api::build_default();
}

#[pkg_do(count)]
fn count() {
    println!("{} elements", elements().lines().count());
}
