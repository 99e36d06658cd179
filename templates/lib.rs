//! The {{name}} library.

/// Greets someone by name.
///
/// ```
/// assert_eq!({{crate}}::greeting("world"), "Hello, world!");
/// ```
pub fn greeting(name: &str) -> String {
    format!("Hello, {name}!")
}
