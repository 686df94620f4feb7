//! The names of an axis's coordinates.

use std::collections::HashMap;
use std::fmt;
use std::ops::Index;
use std::sync::Arc;

/// The label of each coordinate along an axis: distinct texts, such as names or sparse ids.
///
/// It is cheap to clone. `labels[coord]` is a label, and one is made from any texts, of which repeats are left out.
#[derive(Clone, Default)]
pub struct Labels(Arc<Listed>);

#[derive(Clone, Default)]
pub(super) struct Listed {
    texts: Vec<Arc<str>>,
    coords: HashMap<Arc<str>, usize>,
}

impl Labels {
    /// The extent of the axis.
    pub fn len(&self) -> usize {
        self.0.texts.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The coordinate that has `label`.
    pub fn coord(&self, label: &str) -> Option<usize> {
        self.0.coords.get(label).copied()
    }

    /// The labels in the order of their coordinates.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &str> + ExactSizeIterator {
        self.0.texts.iter().map(|text| &**text)
    }

    pub(super) fn to_listed(&self) -> Listed {
        Listed::clone(&self.0)
    }
}

impl Listed {
    /// The coordinate of `label`, which is added if it is new.
    #[inline]
    pub fn coord(&mut self, label: &str) -> usize {
        self.coords.get(label).copied().unwrap_or_else(|| {
            let text = Arc::<str>::from(label);
            self.coords.insert(Arc::clone(&text), self.texts.len());
            self.texts.push(text);
            self.texts.len() - 1
        })
    }

    /// Sorts those after the first `known` if they are all whole numbers, and then gives each one's new coordinate.
    pub fn sort_numbers(&mut self, known: usize) -> Option<Vec<usize>> {
        let numbers = self.texts[known..]
            .iter()
            .zip(known..)
            .map(|(text, old)| Some((text.parse::<i128>().ok()?, old)));
        let mut numbers = numbers.collect::<Option<Vec<_>>>()?;
        numbers.sort_unstable();
        let mut moves: Vec<_> = (0..self.texts.len()).collect();
        numbers.iter().zip(known..).for_each(|(&(_, old), new)| moves[old] = new);
        let sorted: Vec<_> = numbers.iter().map(|&(_, old)| Arc::clone(&self.texts[old])).collect();
        self.texts.splice(known.., sorted);
        self.coords.values_mut().for_each(|coord| *coord = moves[*coord]);
        Some(moves)
    }

    pub fn text(&self, coord: usize) -> &str {
        &self.texts[coord]
    }

    pub fn finish(self) -> Labels {
        Labels(Arc::new(self))
    }
}

impl<S: AsRef<str>> FromIterator<S> for Labels {
    fn from_iter<I: IntoIterator<Item = S>>(labels: I) -> Self {
        let mut listed = Listed::default();
        labels.into_iter().for_each(|label| _ = listed.coord(label.as_ref()));
        listed.finish()
    }
}

/// It panics if the coordinate is out of range.
impl Index<usize> for Labels {
    type Output = str;

    #[track_caller]
    fn index(&self, coord: usize) -> &str {
        &self.0.texts[coord]
    }
}

impl PartialEq for Labels {
    fn eq(&self, other: &Self) -> bool {
        self.0.texts == other.0.texts
    }
}

impl Eq for Labels {}

impl fmt::Debug for Labels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}
