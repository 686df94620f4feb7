//! Copying one layer of a factor into panels, each some lines wide and running through the depth.

use super::vectors::Float;
use crate::Result;
use crate::base::{scratch, simd};
use crate::kernel::Cells;
use crate::kernel::inner::isa::{GROUP, Isa};
use crate::kernel::loop_nest::{Axes, Axis, OUT, Offsets, sort_for, steps, tabulate};

/// Some depth of one factor.
pub struct Layer<'a, T> {
    data: Cells<'a, T>,
    tensor: usize,
    /// In the order of the factor's own memory. For `OUT`, each has its place in a panel.
    steps: &'a [Offsets],
}

impl<'a, T> Layer<'a, T> {
    pub fn new(
        data: Cells<'a, T>,
        tensor: usize,
        origin: Offsets,
        depth: &[Axis],
        table: &'a mut Vec<Offsets>,
    ) -> Result<Self> {
        let mut axes = Axes::from_slice(depth);
        for (n, axis) in axes.iter_mut().enumerate() {
            axis.strides[OUT] = steps(&depth[n + 1..]) as isize;
        }
        sort_for(&mut axes, tensor);
        let origin = [origin[tensor], origin[tensor], 0];
        Ok(Self { data, tensor, steps: tabulate(&axes, origin, table)? })
    }

    pub fn depth(&self) -> usize {
        self.steps.len()
    }
}

/// Up to [`GROUP`] lines or steps. Fewer are filled up with the last.
#[derive(Clone, Copy)]
struct Group {
    places: [usize; GROUP],
    is_consecutive: bool,
}

impl Group {
    #[inline(always)]
    fn at(table: &[Offsets], first: usize, tensor: usize) -> Self {
        let (mut places, mut is_consecutive) = ([0usize; GROUP], true);
        for n in 0..GROUP {
            places[n] = table[(first + n).min(table.len() - 1)][tensor];
            is_consecutive &= places[n] == places[0].wrapping_add(n);
        }
        Self { places, is_consecutive }
    }
}

/// The panels of `lines`, one after another. The last is filled up with copies of the last line.
pub fn pack<'a, T: Float, const WIDTH: usize>(
    isa: impl Isa<T>,
    layer: &Layer<'_, T>,
    lines: &[Offsets],
    store: &'a mut Vec<T>,
) -> Result<&'a [[T; WIDTH]]> {
    let (depth, padded) = (layer.depth(), lines.len().next_multiple_of(WIDTH.max(GROUP)));
    let panels = scratch::aligned(store, padded * depth)?.as_chunks_mut::<WIDTH>().0;
    isa.run(
        #[inline(always)]
        || fill(isa, layer, lines, panels),
    );
    Ok(&panels[..lines.len().div_ceil(WIDTH) * depth])
}

#[inline(always)]
fn fill<T: Float, const WIDTH: usize>(
    isa: impl Isa<T>,
    layer: &Layer<'_, T>,
    lines: &[Offsets],
    panels: &mut [[T; WIDTH]],
) {
    let (&Layer { data, tensor, steps }, depth) = (layer, layer.depth());
    let padded = panels.len() / depth * WIDTH;
    let mut put = |line: usize, slot: usize, values: &[T; GROUP]| {
        let len = WIDTH.min(GROUP);
        for n in 0..GROUP / len {
            panels[(line / WIDTH + n) * depth + slot][line % WIDTH..][..len]
                .copy_from_slice(&values[n * len..][..len]);
        }
    };
    let gathered = |lines: &Group, step: usize| {
        let mut values = [T::zero(); GROUP];
        for n in 0..GROUP {
            values[n] = data[lines.places[n].wrapping_add(step)];
        }
        values
    };
    // Either way the inner loop follows the factor's memory, and asks for what the next outer turn reads.
    if Group::at(steps, 0, tensor).is_consecutive {
        for line in (0..padded).step_by(GROUP) {
            let (lines, next) =
                (Group::at(lines, line, tensor), Group::at(lines, line + GROUP, tensor));
            for (number, block) in steps.chunks(GROUP).enumerate() {
                let first = block[0][tensor];
                for &later in &next.places {
                    simd::prefetch_segment(data.as_raw(), later.wrapping_add(first), GROUP);
                }
                if Group::at(steps, number * GROUP, tensor).is_consecutive {
                    let mut rows = [data.chunk(lines.places[0].wrapping_add(first)); GROUP];
                    for n in 1..GROUP {
                        rows[n] = data.chunk(lines.places[n].wrapping_add(first));
                    }
                    let square = isa.transpose(rows);
                    for n in 0..GROUP {
                        put(line, block[n][OUT], &square[n]);
                    }
                } else {
                    for step in block {
                        put(line, step[OUT], &gathered(&lines, step[tensor]));
                    }
                }
            }
        }
        return;
    }
    for (number, block) in steps.chunks(GROUP).enumerate() {
        let next = Group::at(steps, (number + 1) * GROUP, tensor);
        for line in (0..padded).step_by(GROUP) {
            let lines = Group::at(lines, line, tensor);
            for (step, &later) in block.iter().zip(&next.places) {
                if lines.is_consecutive {
                    simd::prefetch_segment(
                        data.as_raw(),
                        lines.places[0].wrapping_add(later),
                        GROUP,
                    );
                    put(line, step[OUT], data.chunk(lines.places[0].wrapping_add(step[tensor])));
                } else {
                    put(line, step[OUT], &gathered(&lines, step[tensor]));
                }
            }
        }
    }
}
