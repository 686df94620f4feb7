//! What the product of two tensors gives and takes.
//!
//! Costs are rough nanoseconds on one thread, for the kernel that `ftt` is likely to choose.

use std::cmp::Ordering;

use super::degrees::Spread;
use super::estimate::{Estimate, Leg, VAST, Work};
use super::{Network, tuning};

/// The cells that the labels of a pair span, by their classes.
struct Sides {
    left: f64,
    right: f64,
    batch: f64,
    summed: f64,
}

impl Network {
    /// Estimates the product of two tensors into `result`.
    pub(super) fn join(&self, left: &Estimate, right: &Estimate, result: &mut Estimate) -> Work {
        let sides = self.join_legs(left, right, &mut result.legs);
        result.cells = (sides.left * sides.right * sides.batch).min(VAST);
        let suits_blocks = |factor: &Estimate| factor.in_blocks || factor.is_dense();
        result.in_blocks =
            (left.in_blocks || right.in_blocks) && suits_blocks(left) && suits_blocks(right);
        (result.sorted_by, result.resorting) = (None, 0.0);
        result.locality = left.locality.max(right.locality);

        let are_dense = [left.is_dense(), right.is_dense()];
        let agreement = match are_dense {
            [false, false] if !result.in_blocks => self.agreement(left, right),
            _ => (sides.batch * sides.summed).min(VAST).recip(),
        };
        let is_risky = |joined: &Estimate, other: &Estimate, own_cells: f64| {
            own_cells > 1.0
                && joined.legs.iter().any(|leg| leg.holders > 1 && other.has(leg.label as usize))
        };
        let has_risk = are_dense == [false; 2]
            && !result.in_blocks
            && (is_risky(left, right, sides.right) || is_risky(right, left, sides.left));
        let agreement = agreement * if has_risk { tuning::hub_risk() } else { 1.0 };
        let most = (left.entries * sides.right).min(right.entries * sides.left).min(VAST);
        // A result that is thought to be empty would make all later steps look free.
        let matches = (left.entries * right.entries * agreement).min(most).max(1.0);
        result.entries = matches.min(result.cells);

        // A factor that only weighs most entries of the other leaves their degrees as they are.
        for (weighed, own_cells) in [(left, sides.right), (right, sides.left)] {
            if are_dense == [false; 2] && own_cells == 1.0 && 2.0 * matches >= weighed.entries {
                for leg in &mut result.legs {
                    leg.sampled = weighed.leg(leg.label as usize).map_or(0, |own| own.sampled);
                }
            }
        }

        let mut work = match are_dense {
            _ if result.in_blocks => self.by_blocks([left, right], matches, result),
            [true, true] => {
                let products = (left.cells * sides.right).min(VAST);
                let cost = products * self.dense_product + self.traffic(left) + self.traffic(right);
                Work { products, cost, ..Work::default() }
            }
            [false, true] => self.mixed([left, right], sides.right, result),
            [true, false] => self.mixed([right, left], sides.left, result),
            [false, false] => self.sparse([left, right], matches, &sides, result),
        };
        if !result.in_blocks {
            work.cost += self.unpacking(left) + self.unpacking(right);
        }
        work.cost += self.traffic(result);
        work
    }

    #[inline]
    fn join_legs(&self, left: &Estimate, right: &Estimate, legs: &mut Vec<Leg>) -> Sides {
        let mut sides = Sides { left: 1.0, right: 1.0, batch: 1.0, summed: 1.0 };
        let (mut lefts, mut rights) = (&left.legs[..], &right.legs[..]);
        let extent = |leg: &Leg| self.labels[leg.label as usize].extent;
        legs.clear();
        while let ([l, later_lefts @ ..], [r, later_rights @ ..]) = (lefts, rights) {
            match l.label.cmp(&r.label) {
                Ordering::Less => {
                    (sides.left, lefts) = (sides.left * extent(l), later_lefts);
                    legs.push(*l);
                }
                Ordering::Greater => {
                    (sides.right, rights) = (sides.right * extent(r), later_rights);
                    legs.push(*r);
                }
                Ordering::Equal => {
                    let (facts, holders) = (&self.labels[l.label as usize], l.holders + r.holders);
                    (lefts, rights) = (later_lefts, later_rights);
                    if holders < facts.holders {
                        sides.batch *= facts.extent;
                        let (sampled, is_full) = (l.sampled | r.sampled, l.is_full && r.is_full);
                        legs.push(Leg { label: l.label, holders, sampled, is_full });
                    } else {
                        sides.summed *= facts.extent;
                    }
                }
            }
        }
        sides.left *= lefts.iter().map(extent).product::<f64>();
        sides.right *= rights.iter().map(extent).product::<f64>();
        legs.extend(lefts.iter().chain(rights));
        sides
    }

    /// The cost of listing a tensor's blocks as entries.
    pub(super) fn unpacking(&self, tensor: &Estimate) -> f64 {
        if tensor.in_blocks { tensor.entries * 2.0 * tuning::sorted_entry() } else { 0.0 }
    }

    fn by_blocks(
        &self,
        [left, right]: [&Estimate; 2],
        products: f64,
        result: &mut Estimate,
    ) -> Work {
        let grain = |label: usize| self.labels[label].grain;
        let summed: f64 = left.labels().filter(|&label| !result.has(label)).map(grain).product();
        let pairs = products / summed / result.labels().map(grain).product::<f64>();
        result.entries = Spread::even(result.cells).reached_by(products / summed);
        let cost = products * self.dense_product + pairs * tuning::BLOCK_PRODUCT;
        Work { products, cost: cost + self.traffic(left) + self.traffic(right), ..Work::default() }
    }

    fn mixed(&self, [sparse, dense]: [&Estimate; 2], width: f64, result: &mut Estimate) -> Work {
        let rows = self.tuples(sparse, |label| result.has(label));
        result.entries = result.entries.min(rows * width);
        for leg in &mut result.legs {
            leg.is_full = sparse.leg(leg.label as usize).is_none_or(|own| own.is_full);
        }
        let products = (sparse.entries * width).min(VAST);
        let summing = sparse.entries * tuning::scanned_entry()
            + products * tuning::mixed_product().max(self.dense_product);
        let sorting = sparse.sorting(|label| result.has(label) || result.legs.is_empty());
        // A dense result can take the entries as they come, at a load and a store for each product, and
        // with little more for each entry.
        let scattering = summing - 0.75 * sparse.entries * tuning::scanned_entry();
        let sorts = !result.is_dense() || sorting < scattering;
        result.sorted_by = sparse.sorted_by.filter(|&label| result.has(label));
        result.resorting = sparse.resorting;
        // The dense labels come last, and the next step often wants them elsewhere. Whole segments sort quickly.
        let ordering = match !result.is_dense() && width > 1.0 && self.order_of(result).is_empty() {
            true => result.entries * tuning::sorted_entry() / 2.0,
            false => self.ordering(result, sparse) / 2.0,
        };
        let read = self.traffic(dense).min(products * tuning::sparse_entry());
        Work {
            products,
            cost: summing + read + ordering + if sorts { sorting } else { scattering },
            sorted: if sorts && sorting > 0.0 { sparse.entries } else { 0.0 }
                + ordering.min(result.entries),
            guessed: 0.0,
        }
    }

    fn sparse(
        &self,
        [left, right]: [&Estimate; 2],
        products: f64,
        sides: &Sides,
        result: &mut Estimate,
    ) -> Work {
        let (locality, is_shared) =
            (left.locality * right.locality, |label| left.has(label) && right.has(label));
        let shares_several = left.labels().filter(|&label| is_shared(label)).count() > 1;
        // On a mesh, entries that agree in one label are likely to agree in the others.
        let products = match shares_several {
            true => products.max(locality * left.entries.min(right.entries)),
            false => products,
        };
        result.entries = products.min(result.cells);
        if sides.summed > 1.0 {
            let rows = self.spread(left, |label| result.has(label));
            let spread = rows.times(self.spread(right, |label| !left.has(label)));
            let mut reached = spread.reached_by(products);
            if locality > 0.0 {
                // Neighbouring terms then meet in the same cells. The power fits bands and grids.
                let terms = |factor: &Estimate| {
                    factor.entries / self.tuples(factor, |label| result.has(label))
                };
                reached = reached
                    .min(products / (1.0 + locality * terms(left).min(terms(right)).powf(0.7)));
            }
            result.entries = reached.max(products / sides.summed).max(1.0).min(result.entries);
        }
        let leading = self.order_of(result).first().copied();

        // Each entry of the factor that gives the rows fetches a row of the other.
        let by_rows = |outer: &Estimate, inner: &Estimate| {
            let has_rows = outer.labels().any(|label| result.has(label));
            let wanted = leading.filter(|&label| outer.has(label));
            // Only the first label's place is known, and the others are as likely out of order as not.
            let has_columns = inner.labels().any(|label| !outer.has(label));
            let regrouping = if shares_several && has_columns {
                inner.entries * tuning::sorted_entry() / 2.0
            } else {
                0.0
            };
            let sortings = [
                outer.sorting(|label| {
                    wanted.map_or(!has_rows || result.has(label), |own| own == label)
                }),
                inner.sorting(|label| outer.has(label)).max(regrouping),
                self.ordering(result, outer),
            ];
            let is_searched = shares_several && outer.sorted_by != inner.sorted_by;
            // Keys of more than a word, or columns of more than half a word, are ranked first.
            let is_wide = outer.cells * sides.batch > 2f64.powi(64)
                || sides.batch * sides.summed > 2f64.powi(32);
            let searches = if is_wide {
                10.0
            } else if is_searched {
                4.0
            } else {
                1.0
            };
            let has_wide_columns = inner.cells > 2f64.powi(32) * sides.batch * sides.summed;
            let ranking = if has_wide_columns { 4.0 * tuning::sorted_entry() } else { 0.0 };
            let fetching =
                outer.entries * tuning::fetched_row() * searches + inner.entries * ranking;
            // Sums over more columns than a cached window has are merged or hashed, unless rows are short enough to rank.
            let is_scattered = sides.summed > 1.0
                && has_rows
                && products
                    > tuning::RANKED_PRODUCTS * self.tuples(outer, |label| result.has(label))
                && self.tuples(inner, |label| !outer.has(label)) > 2.0 * tuning::range_values();
            let summing =
                products * tuning::sparse_product() * if is_scattered { 3.0 } else { 1.0 };
            let sorted = sortings.iter().zip([outer.entries, inner.entries, result.entries]);
            let work = Work {
                products,
                cost: fetching + sortings.iter().sum::<f64>() + summing,
                sorted: sorted.filter(|(cost, _)| **cost > 0.0).map(|(_, entries)| entries).sum(),
                guessed: sortings[2] + summing,
            };
            (work, outer.sorted_by)
        };
        let (small, large) =
            if left.entries < right.entries { (left, right) } else { (right, left) };
        let fits_cells = result.cells <= 3.0 * (left.entries + right.entries);
        let each = if fits_cells { 2.0 * tuning::sparse_product() } else { tuning::sorted_entry() };
        let joining =
            small.entries * tuning::sorted_entry() + large.entries * tuning::scanned_entry();
        let hashed = Work {
            products,
            cost: joining + products * each,
            sorted: small.entries,
            guessed: products * each,
        };

        let ways = [by_rows(left, right), by_rows(right, left), (hashed, None)];
        let (work, sorted_by) =
            ways.into_iter().min_by(|a, b| a.0.cost.total_cmp(&b.0.cost)).expect("three ways");
        result.sorted_by = sorted_by.filter(|&label| result.has(label));
        result.resorting = result.entries * tuning::sorted_entry();
        work
    }
}
