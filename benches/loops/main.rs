//! The operations between contractions against plain loops on one thread, and gradients against the forward call.
//!
//! `cargo bench -p ftt-benches --bench loops -- [SEED] [PATTERN]`

mod dense;
mod gradients;
mod sparse;

use std::hint::black_box;
use std::time::Instant;

use ftt::{DenseTensor, SparseTensor};
use rand::prelude::*;

struct Rows {
    rng: StdRng,
    pattern: String,
    target: f64,
    short: usize,
}

impl Rows {
    /// Times both in turns, and prints the best time of each.
    fn compare<A, B>(
        &mut self,
        name: &str,
        mut own: impl FnMut() -> A,
        mut other: impl FnMut() -> B,
    ) {
        fn seconds<R>(body: &mut impl FnMut() -> R) -> f64 {
            let start = Instant::now();
            black_box(body());
            start.elapsed().as_secs_f64()
        }
        if !name.contains(&self.pattern) {
            return;
        }
        let (mut best, start) = ([f64::INFINITY; 2], Instant::now());
        for _ in (0..).take_while(|&turn| turn < 3 || start.elapsed().as_secs_f64() < 0.5) {
            best = [best[0].min(seconds(&mut own)), best[1].min(seconds(&mut other))];
        }
        let (ratio, [own, other]) = (best[0] / best[1], best.map(|seconds| 1e3 * seconds));
        self.short += usize::from(ratio > self.target);
        println!(
            "| {name} | {own:.2} | {other:.2} | {ratio:.2}{} |",
            if ratio > self.target { ", short" } else { "" }
        );
    }

    fn dense(&mut self, shape: &[usize]) -> DenseTensor<f64> {
        DenseTensor::from_fn(shape, |_| self.rng.random_range(0.5..1.5)).expect("small enough")
    }

    fn sparse(&mut self, shape: &[usize], count: usize) -> SparseTensor<f64> {
        let rng = &mut self.rng;
        let entry = |_| {
            (
                shape.iter().map(|&extent| rng.random_range(0..extent)).collect::<Vec<_>>(),
                rng.random_range(0.5..1.5),
            )
        };
        SparseTensor::from_entries(shape, (0..count).map(entry)).expect("within the shape")
    }
}

fn main() -> ftt::Result<()> {
    let mut arguments = std::env::args().skip(1).filter(|argument| argument != "--bench");
    let seed = arguments.next().map_or(1, |seed| seed.parse().expect("the seed is a number"));
    let mut rows = Rows {
        rng: StdRng::seed_from_u64(seed),
        pattern: arguments.next().unwrap_or_default(),
        target: 1.5,
        short: 0,
    };
    println!("| Operation | ftt, ms | Loop, ms | Ratio, at most 1.5 |\n| --- | --- | --- | --- |");
    dense::rows(&mut rows)?;
    sparse::rows(&mut rows)?;
    rows.target = 4.0;
    println!(
        "\n| Network | All gradients, ms | Forward, ms | Ratio, at most 4 |\n| --- | --- | --- | --- |"
    );
    gradients::rows(&mut rows)?;
    println!("\n{} rows are short", rows.short);
    Ok(())
}
