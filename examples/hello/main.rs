//! The smallest package: one file, and no manifest.

fn main() {
    println!("Hello, world!");
}
