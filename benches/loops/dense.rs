//! Dense tensors of about four million cells.

use ftt::{DenseTensor, Result, cuts, tensor};
use num_complex::Complex;

use crate::Rows;

const SIDE: usize = 2000;

pub fn rows(rows: &mut Rows) -> Result<()> {
    let (a, b, x) = (rows.dense(&[SIDE; 2]), rows.dense(&[SIDE; 2]), rows.dense(&[SIDE]));
    let (p, q, u) = (a.as_slice(), b.as_slice(), x.as_slice());
    let (mut c, mut r) = (a.clone(), p.to_vec());
    let quotients = || p.iter().zip(q).map(|(p, q)| p / q).collect::<Vec<_>>();
    rows.compare("dense `divide`", || a.divide(&b), quotients);
    rows.compare(
        "dense `map_in_place`",
        || c.map_in_place(|value| 2.0 - value),
        || r.iter_mut().for_each(|value| *value = 2.0 - *value),
    );
    rows.compare(
        "dense `filter`",
        || a.filter(|at, _| at[0] > at[1]),
        || {
            let mut lower = Vec::with_capacity(p.len());
            p.chunks(SIDE).enumerate().for_each(|(i, row)| {
                lower.extend(
                    row.iter().enumerate().map(|(j, &value)| if i > j { value } else { 0.0 }),
                )
            });
            lower
        },
    );
    rows.compare(
        "dense `max_axes`, last axis",
        || a.max_axes([1]),
        || p.chunks(SIDE).map(greatest).collect::<Vec<_>>(),
    );
    rows.compare(
        "dense `max_axes`, first axis",
        || a.max_axes([0]),
        || {
            let mut best = p[..SIDE].to_vec();
            p.chunks(SIDE).for_each(|row| {
                best.iter_mut().zip(row).for_each(|(best, &value)| *best = best.max(value))
            });
            best
        },
    );
    let place = |row: &[f64]| {
        (0..)
            .zip(row)
            .fold(
                (0usize, f64::MIN),
                |best, (n, &value)| if value > best.1 { (n, value) } else { best },
            )
            .0
    };
    rows.compare(
        "dense `argmax`",
        || a.argmax(1),
        || p.chunks(SIDE).map(place).collect::<Vec<_>>(),
    );
    rows.compare(
        "dense `top_k`",
        || a.top_k(1, 10),
        || p.chunks(SIDE).map(|row| top(row, 10)).collect::<Vec<_>>(),
    );
    rows.compare(
        "dense `softmax`",
        || a.softmax(1),
        || {
            let mut weights = p.to_vec();
            weights.chunks_mut(SIDE).for_each(softmax);
            weights
        },
    );

    rows.compare(
        "`d[i, j] = x[i] - x[j]`",
        || tensor!(c[i, j] = x[i] - x[j]),
        || {
            r.chunks_mut(SIDE).zip(u).for_each(|(row, first)| {
                row.iter_mut().zip(u).for_each(|(cell, second)| *cell = first - second)
            });
        },
    );
    rows.compare(
        "`c[i, j] = a[i, j] / b[i, j]`",
        || tensor!(c[i, j] = a[i, j] / b[i, j]),
        || {
            r.iter_mut().zip(p.iter().zip(q)).for_each(|(cell, (p, q))| *cell = p / q);
        },
    );
    rows.compare(
        "`c[i, j] = exp.(a[i, j])`",
        || tensor!(c[i, j] = exp.(a[i, j])),
        || r.iter_mut().zip(p).for_each(|(cell, p)| *cell = p.exp()),
    );
    rows.compare(
        "`c[i, j] *= x[j]`",
        || tensor!(c[i, j] *= x[j]),
        || {
            r.chunks_mut(SIDE)
                .for_each(|row| row.iter_mut().zip(u).for_each(|(cell, factor)| *cell *= factor));
        },
    );
    rows.compare(
        "`c[i, j] += 0.15`",
        || tensor!(c[i, j] += 0.15),
        || r.iter_mut().for_each(|cell| *cell += 0.15),
    );
    rows.compare(
        "`c[i, j] = 0.85 * a[i, j] + 0.15`",
        || tensor!(c[i, j] = 0.85 * a[i, j] + 0.15),
        || {
            r.iter_mut().zip(p).for_each(|(cell, p)| *cell = 0.85 * p + 0.15);
        },
    );
    let (from, mut to) = (a.part(cuts![1.., 1..])?, c.part_mut(cuts![..SIDE - 1, ..SIDE - 1])?);
    rows.compare(
        "a part added to a part",
        || tensor!(to[i, j] += from[i, j]),
        || {
            for (to, from) in r.chunks_mut(SIDE).zip(p.chunks(SIDE).skip(1)) {
                to.iter_mut().zip(&from[1..]).for_each(|(to, from)| *to += from);
            }
        },
    );
    gates(rows)
}

fn gates(rows: &mut Rows) -> Result<()> {
    const QUBITS: usize = 21;
    let mut state = rows.dense(&[2; QUBITS]).map(|&value| Complex::new(value, 1.0))?;
    let mut plain = state.as_slice().to_vec();
    let turn = [
        Complex::new(0.6, 0.0),
        Complex::new(0.0, 0.8),
        Complex::new(0.0, 0.8),
        Complex::new(0.6, 0.0),
    ];
    let gate = DenseTensor::from_vec([2, 2], turn.to_vec())?;
    for qubit in [3, QUBITS - 1] {
        let (half, turn) = std::hint::black_box((1 << (QUBITS - 1 - qubit), turn));
        rows.compare(
            &format!("`apply` to qubit {qubit} of {QUBITS}"),
            || state.apply(&gate, [qubit]),
            || {
                for (low, high) in plain.chunks_mut(2 * half).map(|pair| pair.split_at_mut(half)) {
                    low.iter_mut().zip(high).for_each(|(a, b)| {
                        (*a, *b) = (turn[0] * *a + turn[1] * *b, turn[2] * *a + turn[3] * *b)
                    });
                }
            },
        );
    }
    Ok(())
}

pub fn greatest(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::MIN, f64::max)
}

pub fn softmax(values: &mut [f64]) {
    let shift = greatest(values);
    values.iter_mut().for_each(|value| *value = (*value - shift).exp());
    let sum: f64 = values.iter().sum();
    values.iter_mut().for_each(|value| *value /= sum);
}

/// By insertion, which suits a small `count`.
pub fn top(values: &[f64], count: usize) -> Vec<(f64, usize)> {
    let mut best: Vec<(f64, usize)> = Vec::with_capacity(count + 1);
    for (place, &value) in values.iter().enumerate() {
        if best.len() < count || value > best[count - 1].0 {
            best.insert(best.partition_point(|other| other.0 >= value), (value, place));
            best.truncate(count);
        }
    }
    best
}
