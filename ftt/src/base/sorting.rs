//! Sorting the engine's bookkeeping. Each instance of a standard sort takes as long to compile as a kernel, so
//! there is one for all long lists.

use std::cmp::Ordering;

use super::budget;
use crate::Result;
use crate::error::error;

/// A stable sort for a list of axes or operands.
pub fn sort_short<T, K: Ord>(items: &mut [T], key: impl Fn(&T) -> K) {
    for next in 1..items.len() {
        let mut place = next;
        while place > 0 && key(&items[place - 1]) > key(&items[place]) {
            items.swap(place - 1, place);
            place -= 1;
        }
    }
}

/// A stable sort for any list. It charges a word for each item, so a caller whose list depends on the threads must
/// suspend the budget.
pub fn sort_long<T>(items: &mut [T], compare: impl Fn(&T, &T) -> Ordering) -> Result<()> {
    let mut sources = sorted_places(items.len(), &|a, b| compare(&items[a], &items[b]))?;
    for start in 0..items.len() {
        // Along one cycle of the permutation.
        let mut place = start;
        loop {
            let source = std::mem::replace(&mut sources[place], place);
            if source == start || source == place {
                break;
            }
            items.swap(place, source);
            place = source;
        }
    }
    Ok(())
}

fn sorted_places(len: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Result<Vec<usize>> {
    budget::charge(len * size_of::<usize>())?;
    let mut places = Vec::new();
    places
        .try_reserve_exact(len)
        .map_err(|_| error!(TooLarge, "cannot allocate room to sort {len} items"))?;
    places.extend(0..len);
    places.sort_unstable_by(|&a, &b| compare(a, b).then(a.cmp(&b)));
    Ok(places)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_sort_charges_its_places() {
        let within = |limit: usize| {
            let _entered = budget::Budget::new(Some(limit)).enter();
            sort_long(&mut [3u8; 1000], u8::cmp).is_ok()
        };
        assert!(within(1000 * size_of::<usize>()) && !within(3000));
    }

    #[test]
    fn both_sorts_are_stable() {
        for len in [0, 1, 2, 7, 300] {
            let items: Vec<_> = (0..len).map(|n: usize| (n * n * 31 % 17, n)).collect();
            let (mut wanted, mut short, mut long) = (items.clone(), items.clone(), items);
            wanted.sort_by_key(|item| item.0);
            sort_short(&mut short, |item| item.0);
            sort_long(&mut long, |a, b| a.0.cmp(&b.0)).unwrap();
            assert_eq!((&short, &long), (&wanted, &wanted));
        }
    }
}
