//! The {{name}} program.

fn greeting(name: &str) -> String {
    format!("Hello, {name}!")
}

fn main() {
    let name = std::env::args().nth(1);
    println!("{}", greeting(name.as_deref().unwrap_or("world")));
}

#[test]
fn greets_by_name() {
    assert_eq!(greeting("Ferris"), "Hello, Ferris!");
}
