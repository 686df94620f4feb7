//! The operations that reductions apply along a line.

use std::hint::select_unpredictable;

use crate::Scalar;
use crate::kernel::entrywise::fold::Fold;
use crate::kernel::entrywise::greatest::is_unordered;
use crate::scalar::take;

/// By an operation that is associative and commutative.
pub struct Reduce<F>(pub F);

impl<T: Scalar, F: Fn(T, T) -> T + Sync> Fold<T> for Reduce<F> {
    type State = T;

    #[inline(always)]
    fn begin(&self, _: usize, value: &T) -> T {
        value.clone()
    }

    #[inline(always)]
    fn merge(&self, earlier: &mut T, later: T) {
        *earlier = self.0(take(earlier), later);
    }

    /// In lanes, so that one operation need not wait for the last.
    #[inline(always)]
    fn line(&self, _: usize, values: &[T]) -> T {
        let ([first, later @ ..], rest) = values.as_chunks::<8>() else {
            return values.iter().cloned().reduce(&self.0).expect("a line has a value");
        };
        let mut lanes = first.clone();
        for chunk in later {
            lanes.iter_mut().zip(chunk).for_each(|(lane, value)| self.add(lane, 0, value));
        }
        lanes.into_iter().chain(rest.iter().cloned()).reduce(&self.0).expect("there are lanes")
    }
}

/// The greatest value if `IS_MAX`, and otherwise the least. NaN beats all others.
pub struct Extreme<const IS_MAX: bool>;

impl<const IS_MAX: bool> Extreme<IS_MAX> {
    #[inline(always)]
    fn is_beyond<T: PartialOrd>(value: &T, best: &T) -> bool {
        if IS_MAX { value > best } else { value < best }
    }

    #[inline(always)]
    pub fn of<T: PartialOrd>(best: T, value: T) -> T {
        select_unpredictable(Self::is_beyond(&value, &best) | is_unordered(&value), value, best)
    }

    #[inline(always)]
    fn beats<T: PartialOrd>(value: &T, best: &T) -> bool {
        Self::is_beyond(value, best) || (is_unordered(value) && !is_unordered(best))
    }

    /// The place of the first extreme in a line of `len` cells, of which those with no entry are zero.
    pub fn place_among_zeros<T: Scalar + PartialOrd>(
        ((best, place), filled): ((T, usize), [usize; 2]),
        len: usize,
    ) -> usize {
        let (gap, zero) = (if filled[0] > 0 { 0 } else { filled[1] }, T::zero());
        let zero_wins =
            if gap < place { !Self::beats(&best, &zero) } else { Self::beats(&zero, &best) };
        if gap < len && zero_wins { gap } else { place }
    }
}

/// The first extreme, with its place.
impl<T: Scalar + PartialOrd, const IS_MAX: bool> Fold<T> for Extreme<IS_MAX> {
    type State = (T, usize);
    const HAS_PLACES: bool = true;

    #[inline(always)]
    fn begin(&self, place: usize, value: &T) -> (T, usize) {
        (value.clone(), place)
    }

    #[inline(always)]
    fn merge(&self, earlier: &mut (T, usize), later: (T, usize)) {
        // One comparison, which most values fail.
        let is_behind = if IS_MAX { later.0 <= earlier.0 } else { later.0 >= earlier.0 };
        if !is_behind && Self::beats(&later.0, &earlier.0) {
            *earlier = later;
        }
    }
}

/// A fold that also knows where the first run of consecutive entries starts and ends.
pub struct WithFirstRun<F>(pub F);

impl<T, F: Fold<T>> Fold<T> for WithFirstRun<F> {
    type State = (F::State, [usize; 2]);
    const HAS_PLACES: bool = true;

    #[inline(always)]
    fn begin(&self, place: usize, value: &T) -> Self::State {
        (self.0.begin(place, value), [place, place + 1])
    }

    #[inline(always)]
    fn merge(&self, (earlier, run): &mut Self::State, (later, [start, end]): Self::State) {
        self.0.merge(earlier, later);
        run[1] = if start == run[1] { end } else { run[1] };
    }
}
