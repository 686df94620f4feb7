//! What the accumulators are given: which inner row each outer entry meets, and a task's share of that.

use std::ops::Range;

use super::terms::Span;
use crate::Result;
use crate::base::scratch;
use crate::index::pattern::numbers::Stretch;
use crate::scalar::Factors;

/// The direct-intersection of two matrices: which row of the inner one each outer entry meets.
#[derive(Clone, Copy)]
pub struct Intersection<'a> {
    pub outer_offsets: Stretch<'a, usize>,
    /// For each outer entry an inner row, or the number of inner rows if it meets none.
    pub links: Stretch<'a, u32>,
    pub inner_offsets: Stretch<'a, usize>,
    pub inner_columns: Stretch<'a, u32>,
    /// One more than the largest possible column.
    pub width: usize,
}

impl Intersection<'_> {
    /// The inner entries that meet an outer entry with this link.
    #[inline(always)]
    pub fn partners(&self, link: u32) -> Range<usize> {
        let last = self.inner_offsets.len() - 1;
        self.inner_offsets.at(last.min(link as usize))
            ..self.inner_offsets.at(last.min((link as usize).saturating_add(1)))
    }

    /// Those of them whose columns are `wanted`.
    #[inline]
    fn partners_within(&self, link: u32, wanted: &Range<u64>) -> Range<usize> {
        let partners = self.partners(link);
        let columns = self.inner_columns.within(partners.clone());
        let place =
            |bound| partners.start + columns.partition_point(|column| u64::from(column) < bound);
        place(wanted.start)..place(wanted.end)
    }

    #[inline]
    fn links_of(&self, task: &Task) -> Stretch<'_, u32> {
        self.links
            .within(self.outer_offsets.at(task.rows.start)..self.outer_offsets.at(task.rows.end))
    }

    /// The most scratch that a task takes beyond a free window, if each entry of its result takes `entry_bytes`.
    pub fn scratch_bytes(&self, task: &Task, entry_bytes: usize) -> usize {
        // A hash table with its sums and their sorting, and a window, after vectors have doubled.
        const PER_PRODUCT: usize = 96;
        const PER_COLUMN: usize = 32;
        let links = self.links_of(task);
        let partners = |link| {
            task.columns
                .as_ref()
                .map_or(self.partners(link), |wanted| self.partners_within(link, wanted))
        };
        let products =
            links.iter().map(partners).fold(0, |sum, partners| partners.len().saturating_add(sum));
        let entries = products.min(task.rows.len().saturating_mul(self.width));
        let accumulator =
            products.saturating_mul(PER_PRODUCT).min(self.width.saturating_mul(PER_COLUMN));
        entries
            .saturating_mul(2 * entry_bytes)
            .saturating_add(accumulator)
            .saturating_add(links.len() * size_of::<Span>())
    }
}

pub struct Product<'a, T> {
    pub intersection: Intersection<'a>,
    pub outer_values: &'a [T],
    pub inner_values: &'a [T],
    /// Outer, then inner.
    pub factors: Factors,
    /// The most slots that the whole product repays setting up.
    pub largest_window: usize,
    /// Room for the whole result, if it is so small and thin that its products are best inserted.
    pub inserted_room: usize,
}

/// Some result rows, whole or within a range of columns.
#[derive(Clone, Debug)]
pub struct Task {
    pub rows: Range<usize>,
    pub columns: Option<Range<u64>>,
}

/// A flat loop of its own, so that the cache misses of scattered rows overlap.
pub fn locate(intersection: &Intersection<'_>, task: &Task, spans: &mut Vec<Span>) -> Result<()> {
    let links = intersection.links_of(task);
    scratch::reserve(spans, (links.len() + 1).saturating_sub(spans.len()))?;
    // By value, so that the loop keeps them in registers.
    let (intersection, mut products) = (*intersection, 0);
    let mut span = move |partners: Range<usize>| {
        let before = products;
        products += partners.end - partners.start;
        Span { start: partners.start, before }
    };
    spans.resize(links.len() + 1, Span::default());
    links.by_blocks(
        #[inline(always)]
        |first, links| {
            let slots = spans[first..].iter_mut().zip(links);
            match &task.columns {
                None => slots.for_each(|(slot, &link)| *slot = span(intersection.partners(link))),
                Some(wanted) => slots.for_each(|(slot, &link)| {
                    *slot = span(intersection.partners_within(link, wanted))
                }),
            }
        },
    );
    spans[links.len()] = span(0..0);
    Ok(())
}
