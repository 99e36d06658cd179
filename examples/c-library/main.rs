//! Calls a C function that the package script compiled.

unsafe extern "C" {
    safe fn gcd(a: u32, b: u32) -> u32;
}

fn main() {
    println!("gcd(84, 36) = {}", gcd(84, 36));
}
