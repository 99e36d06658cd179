#![feature(test)]
extern crate test;

#[bench]
fn greeting(bencher: &mut test::Bencher) {
    bencher.iter(|| {{crate}}::greeting(test::black_box("Ferris")));
}
