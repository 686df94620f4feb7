//! A bound on how long a call takes, from its operands' sizes alone. It decides on which thread the call runs.

/// Products of dense factors in the time of one sparse product.
const DENSE_PRODUCTS: f64 = 16.0;

#[derive(Clone, Copy)]
pub struct Size<'a> {
    pub shape: &'a [usize],
    /// None for a dense tensor.
    pub entries: Option<usize>,
}

fn cells(shape: &[usize]) -> f64 {
    shape.iter().map(|&extent| extent as f64).product()
}

impl Size<'_> {
    fn values(self) -> f64 {
        self.entries.map_or_else(|| cells(self.shape), |entries| entries as f64)
    }

    /// The work of one pass. The offsets of a matrix may outnumber its entries.
    pub fn pass(self) -> f64 {
        let offsets = if self.shape.len() == 2 { self.shape[0].max(self.shape[1]) } else { 0 };
        self.values() + offsets as f64 / DENSE_PRODUCTS
    }
}

/// For each input term, a bit for the label of each axis; or no bits, if they are too many or it has an ellipsis.
pub struct Terms(Vec<Vec<u64>>);

impl Terms {
    /// `notation` has no blanks.
    pub fn new(notation: &str) -> Self {
        let (inputs, mut known) = (notation.split("->").next().unwrap_or_default(), Vec::new());
        let mut bit = |label: char| {
            if !known.contains(&label) && known.len() < u64::BITS as usize {
                known.push(label);
            }
            known.iter().position(|&own| own == label && own != '.').map(|place| 1 << place)
        };
        Self(
            inputs
                .split(',')
                .map(|term| term.chars().map(&mut bit).collect::<Option<_>>().unwrap_or_default())
                .collect(),
        )
    }

    /// The most tuples at which all operands have a value, and a pass over each. `fills` tells that the result is dense
    /// although operands may be sparse.
    pub fn work<'a>(&self, sizes: impl Iterator<Item = Size<'a>> + Clone, fills: bool) -> f64 {
        let (mut seen, mut tuples, mut passes, mut all_cells) = (0, 1.0, 0.0, 1.0);
        let operands = sizes.clone().zip(&self.0);
        let sparse_first = [true, false].map(|is_sparse| {
            operands.clone().filter(move |own| own.0.entries.is_some() == is_sparse)
        });
        for (size, bits) in sparse_first.into_iter().flatten() {
            let is_new = |axis: &usize| {
                size.shape[*axis] > 1 && bits.get(*axis).is_none_or(|bit| seen & bit == 0)
            };
            let (new, axes) =
                ((0..size.shape.len()).filter(is_new), 0..bits.len().min(size.shape.len()));
            let new: f64 = new.map(|axis| size.shape[axis] as f64).product();
            (tuples, passes, all_cells) =
                (tuples * new.min(size.values()).max(1.0), passes + size.pass(), all_cells * new);
            // An axis of extent 1 is broadcast, and binds nothing.
            seen = axes
                .filter(|&axis| size.shape[axis] > 1)
                .fold(seen, |seen, axis| seen | bits[axis]);
        }
        let sparse = sizes.filter(|size| size.entries.is_some()).count();
        passes
            + match (sparse, fills) {
                (0, _) => tuples / DENSE_PRODUCTS,
                (1, _) | (_, false) => tuples,
                (_, true) => tuples.max(all_cells / DENSE_PRODUCTS),
            }
    }
}
