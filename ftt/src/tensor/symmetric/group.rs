//! Groups of signed permutations of axes, and the orbits of coordinates under them.

use std::collections::HashMap;

use crate::Result;
use crate::base::axes::{PerAxis, has, picked};
use crate::base::sorting::sort_long;
use crate::error::error;

/// All permutations of eight axes. Each entry costs time in proportion to the group.
const MOST_ELEMENTS: usize = 40_320;

/// The cell at `picked(coords, axes)` equals that at `coords`, or its negation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Element {
    pub axes: PerAxis,
    pub is_negative: bool,
}

impl Element {
    /// The labels of a tensor's axes, if its image is to have `labels`.
    pub fn relabel(&self, labels: &[usize]) -> PerAxis {
        let mut own = PerAxis::from_slice(labels);
        self.axes.iter().zip(labels).for_each(|(&axis, &label)| own[axis] = label);
        own
    }
}

/// The group that `generators` span, in lexicographic order, so with the identity first.
pub fn span(shape: &[usize], generators: &[Element]) -> Result<Vec<Element>> {
    let identity: PerAxis = (0..shape.len()).collect();
    for Element { axes, .. } in generators {
        let axes = &axes[..];
        if axes.len() != shape.len() || !identity.iter().all(|axis| has(axes, *axis)) {
            return Err(error!(
                Index,
                "{axes:?} is not a permutation of the axes of the shape {shape:?}"
            ));
        }
        if picked(shape, axes)[..] != *shape {
            return Err(error!(
                Shape,
                "the permutation {axes:?} exchanges different extents of the shape {shape:?}"
            ));
        }
    }
    // `[0, 1]` is easily meant as the axes to exchange.
    let is_trivial = |element: &Element| element.axes == identity && !element.is_negative;
    if shape.len() > 1 && !generators.is_empty() && generators.iter().all(is_trivial) {
        return Err(error!(
            Value,
            "the permutation {:?} moves no axis; to exchange the first two, begin with [1, 0]",
            &identity[..]
        ));
    }
    let mut signs = HashMap::from([(identity.clone(), false)]);
    let (mut elements, mut next) = (vec![Element { axes: identity, is_negative: false }], 0);
    while let Some(known) = elements.get(next).cloned() {
        for generator in generators {
            let (axes, is_negative) =
                (picked(&known.axes, &generator.axes), known.is_negative != generator.is_negative);
            match signs.insert(axes.clone(), is_negative) {
                None if elements.len() == MOST_ELEMENTS => {
                    return Err(error!(
                        TooLarge,
                        "a symmetry may have at most {MOST_ELEMENTS} permutations"
                    ));
                }
                None => elements.push(Element { axes, is_negative }),
                Some(sign) if sign == is_negative => {}
                Some(_) => {
                    return Err(error!(
                        Value,
                        "the symmetry makes the permutation {:?} both symmetric and antisymmetric",
                        &axes[..]
                    ));
                }
            }
        }
        next += 1;
    }
    sort_long(&mut elements, |a, b| a.axes.cmp(&b.axes))?;
    Ok(elements)
}

/// The least member of the orbit of `coords`, and whether its value is the negation of theirs.
pub fn least(group: &[Element], coords: &[usize]) -> (PerAxis, bool) {
    let images = group.iter().map(|element| (picked(coords, &element.axes), element.is_negative));
    images.min().expect("a group has the identity")
}

/// The numbers of the elements that leave `coords` as they are.
pub fn stabilizer(group: &[Element], coords: &[usize]) -> Vec<usize> {
    (0..group.len()).filter(|&n| picked(coords, &group[n].axes)[..] == *coords).collect()
}

/// One element for each member of the orbit of `coords`. They serve all coordinates with the same
/// stabilizer.
pub fn images(group: &[Element], coords: &[usize]) -> Vec<Element> {
    let mut seen = std::collections::HashSet::new();
    group.iter().filter(|element| seen.insert(picked(coords, &element.axes))).cloned().collect()
}
