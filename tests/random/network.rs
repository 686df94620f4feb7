//! The labels and extents of a random contraction.

use std::collections::BTreeMap;

use rand::prelude::*;

use crate::draw::{any_size, weighted};

/// Forms that chance alone seldom gives, and the storages for which they have kernels of their own: dense,
/// sparse, blocks, with a symmetry, or the same tensor as the one before.
const FORMS: [(&str, &str); 39] = [
    ("ab,bc->ac", "ss"),
    ("ab,bc->ac", "sd"),
    ("ab,bc->ac", "dd"),
    ("ab,ac->bc", "dd"),
    ("abc,cbd->ad", "dd"),
    ("ab,b->a", "sd"),
    ("ab,b->a", "bs"),
    ("ab,a->b", "sd"),
    ("ab,ac->bc", "ss"),
    ("ab,ab->ab", "ss"),
    ("abc,abc->", "yy"),
    ("abc,bd->adc", "sd"),
    ("abc,bd->acd", "sd"),
    ("abc,cd->bd", "sd"),
    ("abcd,cde->be", "sd"),
    ("abcd,cde->eb", "sd"),
    ("abc,adc->bd", "ss"),
    ("abcd,befg->aecdfg", "dd"),
    ("ab,bc,ac->ac", "sss"),
    ("ab,bc,ca->", "sss"),
    ("ab,ac,bc->ab", "sdd"),
    ("abc,bd,cd->ad", "sdd"),
    ("abc,bd,cd->da", "sdd"),
    ("abc,bd,ce->ade", "sdd"),
    ("ab,bc,cd,ad->ad", "ssss"),
    ("ab,bc,ca,aa->", "ssss"),
    ("ab,ac,ad,bc,bd,cd->", "ssssss"),
    ("ab,bc,cd->ad", "sss"),
    ("ab,bc,cd->ad", "bbb"),
    ("ab,ac,bc,bd->ad", "sddd"),
    ("abc,bd,cd,be,ce->ade", "sdddd"),
    ("abc,bd,cd->ad", "ydd"),
    ("abc,bd,cd->ad", "yd="),
    ("ab,ac,bc->c", "yd="),
    ("ab,bc,ca->", "y=s"),
    ("ab,bc,cd,da->", "s==="),
    ("ab,bc,cd,de->ae", "d==="),
    ("ab,bc,cd,de,ac->ae", "s===s"),
    ("ab,bc,cd,ef,fg,gh,ac,dh->ae", "s=====ss"),
];

pub struct Label {
    pub extent: usize,
    /// The coordinates that sparse operands use, so that they meet however long the axis is.
    pub used: Vec<usize>,
}

pub struct Network {
    pub terms: Vec<Vec<char>>,
    pub output: Vec<char>,
    /// The storage that suits each term, by the letters of `FORMS`; or nothing.
    pub storages: Vec<char>,
    pub labels: BTreeMap<char, Label>,
}

impl Network {
    pub fn draw(rng: &mut StdRng) -> Self {
        let mut storages = Vec::new();
        let (terms, output) = match rng.random_range(0..12) {
            0..4 => any_form(rng),
            4..6 => pair(rng),
            _ => known_form(&mut storages, rng),
        };
        let rank = terms.iter().map(Vec::len).max().unwrap().max(1);
        let cells: f64 = weighted(&[(30.0, 1), (1e3, 3), (2e4, 4), (1e6, 2)], rng);
        let longest = (2.0 * cells.powf(1.0 / rank as f64)).min(4000.0) as usize;
        let wide_share = weighted(
            &[(0.0, if storages.contains(&'d') { 40 } else { 5 }), (0.3, 1), (0.9, 1)],
            rng,
        );
        // Symmetries need equal extents, and so does a tensor that is given twice.
        let common =
            (storages.contains(&'=') || rng.random_bool(0.3)).then(|| any_size(2, longest, rng));
        let label = |name: char| {
            let usual = common.unwrap_or_else(|| any_size((longest / 12).max(2), longest, rng));
            let mut extent = weighted(&[(usual, 150), (2, 6), (1, 5), (0, 1)], rng);
            let mut used: Vec<_> = (0..extent).collect();
            if rng.random_bool(wide_share) {
                let bits: u32 = weighted(&[(64, 1), (40, 2), (32, 1), (20, 2), (14, 2)], rng);
                extent = usize::MAX >> usize::BITS.saturating_sub(bits);
                used.iter_mut().for_each(|coord| *coord = rng.random_range(0..extent));
                used.push(extent - 1);
            } else if rng.random_bool(0.2) {
                used.shuffle(rng);
                used.truncate(any_size(1, extent.max(1), rng));
            }
            (name, Label { extent, used })
        };
        Self { labels: ('a'..='h').map(label).collect(), terms, output, storages }
    }

    pub fn spec(&self) -> String {
        let terms: Vec<_> = self.terms.iter().map(String::from_iter).collect();
        format!("{}->{}", terms.join(","), String::from_iter(&self.output))
    }
}

fn any_form(rng: &mut StdRng) -> (Vec<Vec<char>>, Vec<char>) {
    let count = weighted(&[(1, 4), (2, 3), (3, 3), (4, 3), (5, 2), (6, 1), (7, 1), (8, 1)], rng);
    let names: Vec<_> = ('a'..='h').take(rng.random_range(2..=(count + 3).min(8))).collect();
    let term = |rng: &mut StdRng| -> Vec<char> {
        let rank = weighted(&[(0, 1), (1, 4), (2, 12), (3, 7), (4, 3), (7, 1)], rng);
        match rng.random_bool(0.3) {
            true => (0..rank).map(|_| *names.choose(rng).unwrap()).collect(),
            false => names.sample(rng, rank).copied().collect(),
        }
    };
    let terms: Vec<_> = (0..count).map(|_| term(rng)).collect();
    let share = if count == 1 { 0.8 } else { 0.35 };
    let mut output: Vec<_> = names
        .into_iter()
        .filter(|name| terms.concat().contains(name) && rng.random_bool(share))
        .collect();
    let repeated = output.choose(rng).copied().filter(|_| rng.random_bool(0.08));
    output.extend(repeated);
    output.shuffle(rng);
    (terms, output)
}

/// Two operands, each of whose labels is shared or kept.
fn pair(rng: &mut StdRng) -> (Vec<Vec<char>>, Vec<char>) {
    let mut holders = [Vec::new(), Vec::new(), Vec::new()];
    for name in ('a'..='h').take(rng.random_range(1..=6)) {
        let lacking = weighted(&[(Some(0), 3), (Some(1), 3), (Some(2), 3), (None, 1)], rng);
        (0..3).filter(|&n| Some(n) != lacking).for_each(|n| holders[n].push(name));
    }
    holders.iter_mut().for_each(|labels| shuffle_sometimes(labels, 0.6, rng));
    let [left, right, output] = holders;
    (vec![left, right], output)
}

fn known_form(storages: &mut Vec<char>, rng: &mut StdRng) -> (Vec<Vec<char>>, Vec<char>) {
    let (form, suited) = FORMS.choose(rng).unwrap();
    let (inputs, output) = form.split_once("->").unwrap();
    let mut terms: Vec<Vec<_>> =
        inputs.split(',').chain([output]).map(|term| term.chars().collect()).collect();
    terms.iter_mut().for_each(|labels| shuffle_sometimes(labels, 0.2, rng));
    let output = terms.pop().unwrap();
    if rng.random_bool(0.6) {
        storages.extend(suited.chars());
    } else {
        shuffle_sometimes(&mut terms, 0.4, rng);
    }
    (terms, output)
}

fn shuffle_sometimes<X>(items: &mut [X], chance: f64, rng: &mut StdRng) {
    if rng.random_bool(chance) {
        items.shuffle(rng);
    }
}
