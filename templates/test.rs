#[test]
fn greets_by_name() {
    assert_eq!({{crate}}::greeting("Ferris"), "Hello, Ferris!");
}
