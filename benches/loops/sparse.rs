//! Sparse matrices of two million entries, against loops over CSR arrays; and a table of that many rows.

use std::collections::HashMap;
use std::fmt::Write;
use std::ops::Range;

use ftt::io::Table;
use ftt::{Result, SparseTensor, Tensor, tensor};

use crate::Rows;
use crate::dense::{greatest, softmax};

const SIDE: usize = 200_000;

#[derive(Clone)]
struct Csr {
    offsets: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<f64>,
}

impl Csr {
    fn of(tensor: &SparseTensor<f64>) -> Result<Self> {
        let (offsets, columns, values) = tensor.clone().into_csr()?;
        Ok(Self { offsets, columns, values })
    }

    fn rows(&self) -> impl Iterator<Item = Range<usize>> {
        self.offsets.windows(2).map(|row| row[0]..row[1])
    }

    /// The matrix whose rows `fill` pushes.
    fn build(room: usize, mut fill: impl FnMut(usize, &mut Self)) -> Self {
        let mut new = Self {
            offsets: Vec::with_capacity(SIDE + 1),
            columns: Vec::with_capacity(room),
            values: Vec::with_capacity(room),
        };
        new.offsets.push(0);
        for row in 0..SIDE {
            fill(row, &mut new);
            new.offsets.push(new.values.len());
        }
        new
    }

    fn push(&mut self, column: u32, value: f64) {
        self.columns.push(column);
        self.values.push(value);
    }

    fn merge(
        &self,
        other: &Self,
        room: usize,
        combine: impl Fn(Option<f64>, Option<f64>) -> Option<f64>,
    ) -> Self {
        Self::build(room, |row, new| {
            let (mut a, mut b) = (self.offsets[row], other.offsets[row]);
            while a < self.offsets[row + 1] || b < other.offsets[row + 1] {
                let left = if a < self.offsets[row + 1] { self.columns[a] } else { u32::MAX };
                let right = if b < other.offsets[row + 1] { other.columns[b] } else { u32::MAX };
                let value = combine(
                    (left <= right).then(|| self.values[a]),
                    (right <= left).then(|| other.values[b]),
                );
                value.into_iter().for_each(|value| new.push(left.min(right), value));
                (a, b) = (a + usize::from(left <= right), b + usize::from(right <= left));
            }
        })
    }
}

pub fn rows(rows: &mut Rows) -> Result<()> {
    let (a, x) = (rows.sparse(&[SIDE; 2], 10 * SIDE), rows.dense(&[SIDE]));
    let b = a.filter(|_, &value| value > 1.0)? + rows.sparse(&[SIDE; 2], 5 * SIDE);
    let (p, q, len, u) = (Csr::of(&a)?, Csr::of(&b)?, a.nnz(), x.as_slice());
    let (mut c, mut r) = (a.clone(), p.clone());
    rows.compare(
        "sparse `map_in_place`",
        || c.map_in_place(|value| 9.0 - value),
        || r.values.iter_mut().for_each(|value| *value = 9.0 - *value),
    );
    rows.compare(
        "sparse `filter`",
        || a.filter(|at, _| at[0] > at[1]),
        || {
            Csr::build(len, |row, new| {
                (p.offsets[row]..p.offsets[row + 1])
                    .filter(|&n| row > p.columns[n] as usize)
                    .for_each(|n| new.push(p.columns[n], p.values[n]));
            })
        },
    );
    rows.compare(
        "sparse `zip_union`",
        || a.zip_union(&b, |a, b| a.max(*b)),
        || p.merge(&q, 2 * len, |a, b| Some(a.unwrap_or(0.0).max(b.unwrap_or(0.0)))),
    );
    rows.compare(
        "sparse `zip_intersection`",
        || a.zip_intersection(&b, |a, b| a.min(*b)),
        || p.merge(&q, len, |a, b| Some(a?.min(b?))),
    );
    rows.compare(
        "sparse `mask_out`",
        || a.mask_out(&b),
        || p.merge(&q, len, |a, b| a.filter(|_| b.is_none())),
    );
    rows.compare(
        "sparse `max_axes`, rows",
        || a.max_axes([1]),
        || p.rows().map(|row| greatest(&p.values[row]).max(0.0)).collect::<Vec<_>>(),
    );
    rows.compare(
        "sparse `max_axes`, columns",
        || a.max_axes([0]),
        || {
            let mut best = vec![0f64; SIDE];
            p.columns.iter().zip(&p.values).for_each(|(&column, &value)| {
                best[column as usize] = best[column as usize].max(value)
            });
            best
        },
    );
    let place = |row: Range<usize>| {
        row.max_by(|&a, &b| p.values[a].total_cmp(&p.values[b])).map_or(0, |n| p.columns[n])
    };
    rows.compare("sparse `argmax`", || a.argmax(1), || p.rows().map(place).collect::<Vec<_>>());
    rows.compare(
        "sparse `top_k`",
        || a.top_k(1, 3),
        || {
            let mut best = Vec::new();
            Csr::build(3 * SIDE, |row, new| {
                best.clear();
                best.extend(p.offsets[row]..p.offsets[row + 1]);
                if best.len() > 3 {
                    best.select_nth_unstable_by(2, |&a, &b| p.values[b].total_cmp(&p.values[a]));
                    best.truncate(3);
                    best.sort_unstable();
                }
                best.iter().for_each(|&n| new.push(p.columns[n], p.values[n]));
            })
        },
    );
    rows.compare(
        "sparse `softmax`",
        || a.softmax(1),
        || {
            let mut weights = p.clone();
            p.rows().for_each(|row| softmax(&mut weights.values[row]));
            weights
        },
    );
    rows.compare(
        "sparse `c[i, j] /= x[i]`",
        || tensor!(c[i, j] /= x[i]),
        || {
            p.rows().zip(u).for_each(|(row, divisor)| {
                r.values[row].iter_mut().for_each(|value| *value /= divisor)
            });
        },
    );
    rows.compare(
        "sparse `a[i, j] * exp.(x[i] - x[j])`",
        || {
            tensor!(let near[i, j] = a[i, j] * exp.(x[i] - x[j]), output = sparse);
            near
        },
        || {
            let mut near = p.clone();
            for (row, first) in p.rows().zip(u) {
                row.for_each(|n| near.values[n] *= (first - u[p.columns[n] as usize]).exp());
            }
            near
        },
    );
    table(rows, &a);
    Ok(())
}

fn table(rows: &mut Rows, ratings: &SparseTensor<f64>) {
    let mut text = "user,item,rating\n".to_owned();
    for (at, value) in ratings.entries().step_by(4) {
        let _ = writeln!(text, "u{},i{},{value:.2}", at[0], at[1] % 10_000);
    }
    let table = Table::new(["user", "item"]).value("rating");
    rows.compare(
        "`Table::read`",
        || table.read_from::<f64>(text.as_bytes()),
        || {
            let (mut reader, mut record) =
                (csv::Reader::from_reader(text.as_bytes()), csv::StringRecord::new());
            let (mut labels, mut entries) =
                ([(); 2].map(|()| HashMap::<String, usize>::new()), Vec::new());
            while reader.read_record(&mut record).expect("well formed") {
                let coords = [0, 1].map(|axis| {
                    let (known, next) =
                        (labels[axis].get(&record[axis]).copied(), labels[axis].len());
                    known.unwrap_or_else(|| {
                        *labels[axis].entry(record[axis].to_owned()).or_insert(next)
                    })
                });
                entries.push((coords, record[2].parse::<f64>().expect("a number")));
            }
            (SparseTensor::from_entries(labels.each_ref().map(HashMap::len), entries), labels)
        },
    );
}
