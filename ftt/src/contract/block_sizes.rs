//! The entries and products of steps on blocks, counted from where the operands' blocks are.
//!
//! Charges allow far fewer blocks than chance would, so estimates run high. Contracting the patterns of blocks, as sparse
//! tensors over their numbers, tells just which blocks each step gives. That costs as much as finding the blocks does in
//! the real step, so only a plan that a user reads does it.

use super::bind::{Bound, without_unit_axes};
use super::plan::facts::{Arrangement, Facts};
use super::plan::route::Route;
use super::step::output::{StepOutput, run_step};
use super::step::single;
use crate::base::axes::{PerAxis, cells, has, labels_where, picked};
use crate::base::progress::Progress;
use crate::index::collector::Collector;
use crate::index::pattern::Cursor;
use crate::kernel::{Node, Operand, Sparse};
use crate::{Result, Scalar};

/// `None` if there are no blocks, or if two operands cut a label differently.
pub fn counted<T: Scalar>(route: &Route, bound: &Bound<'_, T>) -> Result<Option<Route>> {
    count(route, &Facts::of_each(bound).collect::<Vec<_>>())
}

/// Which of a tensor's blocks are stored.
#[expect(clippy::large_enum_variant, reason = "most are the large one")]
enum Blocks {
    /// Along a label that this lacks, all are.
    At(Node<'static, f64>),
    Dense,
    Unknown,
}

fn count(route: &Route, operands: &[Facts<'_>]) -> Result<Option<Route>> {
    let (mut cuts, mut tensors) = (vec![&[][..]; route.extents.len()], Vec::new());
    for (number, operand) in operands.iter().enumerate() {
        let Arrangement::Blocks(block_map, labels) = operand.arrangement else {
            let is_dense = matches!(operand.arrangement, Arrangement::Dense(..));
            tensors.push(if is_dense { Blocks::Dense } else { Blocks::Unknown });
            continue;
        };
        for (&label, own) in
            labels.iter().zip(&block_map.cuts).filter(|(label, _)| has(operand.labels, **label))
        {
            if block_map.blocks.is_empty() || !(cuts[label].is_empty() || *cuts[label] == **own) {
                return Ok(None);
            }
            cuts[label] = own;
        }
        let shape: PerAxis = block_map.cuts.iter().map(|cuts| cuts.len() - 1).collect();
        let mut collector = Collector::new(&shape, block_map.blocks.len());
        block_map.blocks.iter().try_for_each(|block| collector.push(&block.coords, 1.0))?;
        let pattern = Operand::Sparse(Sparse::owned(&shape, collector.split, collector.finish()?));
        let is_needed = |label| route.estimate(number).has(label);
        tensors.push(Blocks::At(single::prepared(
            without_unit_axes(Node::new(pattern, labels)),
            is_needed,
        )?));
    }
    if cuts.iter().all(|cuts| cuts.is_empty()) {
        return Ok(None);
    }

    let (sizes, mut counted) = (Sizes { cuts: &cuts, extents: &route.extents }, route.clone());
    for step in counted.steps.iter_mut().filter(|step| step.inputs.len() > 1) {
        let inputs = step
            .inputs
            .iter()
            .map(|&input| std::mem::replace(&mut tensors[input], Blocks::Unknown));
        let inputs: Vec<_> = inputs.collect();
        let is_known =
            step.inputs.len() == 2 && !inputs.iter().any(|input| matches!(input, Blocks::Unknown));
        let patterns = inputs
            .into_iter()
            .filter_map(|input| if let Blocks::At(at) = input { Some(at) } else { None });
        let patterns: Vec<_> = patterns.collect();
        if !is_known
            || patterns.is_empty()
            || patterns.iter().any(|pattern| pattern.tensor.len() == 0)
        {
            tensors.push(if is_known && patterns.is_empty() {
                Blocks::Dense
            } else {
                Blocks::Unknown
            });
            continue;
        }
        let mut labels = PerAxis::new();
        for label in step.inputs.iter().flat_map(|&input| route.estimate(input).labels()) {
            labels.extend((!has(&labels, label)).then_some(label));
        }
        let pairs = sizes.product(patterns, &labels)?;
        step.work.products = sizes.cells(&pairs, &labels);
        let result = single::prepared(pairs, |label| step.result.has(label))?;
        step.result.entries = sizes.cells(&result, &step.result.labels().collect::<PerAxis>());
        step.result.in_blocks = true;
        tensors.push(Blocks::At(result));
    }
    Ok(Some(counted))
}

struct Sizes<'a> {
    cuts: &'a [&'a [usize]],
    extents: &'a [usize],
}

impl Sizes<'_> {
    /// The tuples of blocks that one or two patterns both have, over those of `labels` that either holds.
    fn product(
        &self,
        patterns: Vec<Node<'static, f64>>,
        labels: &[usize],
    ) -> Result<Node<'static, f64>> {
        let labels =
            &labels_where(labels, &|label| patterns.iter().any(|pattern| pattern.has(label)));
        let shape: PerAxis = labels.iter().map(|&label| self.cuts[label].len() - 1).collect();
        let output = StepOutput::Sparse { labels, shape: &shape, progress: Progress::NONE };
        let product =
            run_step(patterns.into_iter(), output)?.expect("a sparse output gives a result");
        Ok(Node::new(Operand::Sparse(product), labels))
    }

    /// The cells that the blocks of `pattern` span along `labels`.
    fn cells(&self, pattern: &Node<'_, f64>, labels: &[usize]) -> f64 {
        let Operand::Sparse(blocks) = &pattern.tensor else { unreachable!("patterns stay sparse") };
        let whole =
            cells(&picked(self.extents, &labels_where(labels, &|label| !pattern.has(label))));
        let (mut cursor, mut at) = (Cursor::new(blocks.layout(), 0), blocks.shape.clone());
        let cells_of = |block: usize| {
            cursor.seek(&blocks.pattern, block, &mut at);
            let sides = at
                .iter()
                .zip(&pattern.labels)
                .map(|(&n, &label)| self.cuts[label][n + 1] - self.cuts[label][n]);
            sides.map(|side| side as f64).product::<f64>()
        };
        whole * (0..blocks.len()).map(cells_of).sum::<f64>()
    }
}
