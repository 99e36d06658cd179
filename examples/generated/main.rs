//! Prints a table that the package script turned into Rust.

include!(concat!(env!("OUT_DIR"), "/elements.rs"));

fn main() {
    for (symbol, name) in ELEMENTS {
        println!("{symbol} is {name}");
    }
}
