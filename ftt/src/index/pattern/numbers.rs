//! A pattern's offsets and columns, which another crate may lend in another width.
//!
//! A kernel that passes over them converts a number or a block at a time. The tries of a many-way join
//! ask for the [whole](Numbers::whole).

use std::borrow::Cow;
use std::ops::{DerefMut, Range};
use std::sync::OnceLock;

use crate::base::choices::{Choice, note};
use crate::base::{memory, parallel, scratch};
use crate::{Result, Scalar, tuning};

/// The type in which kernels take some numbers.
pub trait Width: Scalar + Copy + Ord + std::fmt::Debug {
    /// The other type in which they may be lent.
    type Lent: Copy + Sync + std::fmt::Debug + 'static;

    /// The lender's numbers have been checked to fit.
    fn of(lent: Self::Lent) -> Self;
}

impl Width for usize {
    type Lent = u32;

    #[inline(always)]
    fn of(lent: u32) -> usize {
        lent as usize
    }
}

impl Width for u32 {
    type Lent = u64;

    #[inline(always)]
    fn of(lent: u64) -> u32 {
        lent as u32
    }
}

// `L` is always `N::Lent`. It is a parameter, since a projection would make the lifetime invariant.
#[derive(Clone, Debug)]
pub enum Numbers<'a, N: Clone, L> {
    Plain(Cow<'a, [N]>),
    /// With their conversion, once a kernel has asked for that.
    Lent(Box<(&'a [L], OnceLock<Vec<N>>)>),
}

pub type Offsets<'a> = Numbers<'a, usize, u32>;
pub type Columns<'a> = Numbers<'a, u32, u64>;

impl<'a, N: Width<Lent = L>, L: Copy + Sync> Numbers<'a, N, L> {
    pub fn lent(numbers: &'a [L]) -> Self {
        Self::Lent(Box::new((numbers, OnceLock::new())))
    }

    #[inline(always)]
    pub fn all(&self) -> Stretch<'_, N> {
        match self {
            Self::Plain(plain) => Stretch { plain, lent: &[] },
            Self::Lent(lent) => Stretch { plain: &[], lent: lent.0 },
        }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        match self {
            Self::Plain(plain) => plain.len(),
            Self::Lent(lent) => lent.0.len(),
        }
    }

    #[inline(always)]
    pub fn at(&self, place: usize) -> N {
        match self {
            Self::Plain(plain) => plain[place],
            Self::Lent(lent) => N::of(lent.0[place]),
        }
    }

    #[inline(always)]
    pub fn within(&self, places: Range<usize>) -> Stretch<'_, N> {
        match self {
            Self::Plain(plain) => Stretch { plain: &plain[places], lent: &[] },
            Self::Lent(lent) => Stretch { plain: &[], lent: &lent.0[places] },
        }
    }

    /// Lent ones are converted at the first call, and kept for later ones.
    #[inline]
    pub fn whole(&self) -> Result<&[N]> {
        match self {
            Self::Plain(plain) => Ok(plain),
            Self::Lent(lent) => converted_once(lent.0, &lent.1),
        }
    }

    pub fn into_vec(self) -> Result<Vec<N>> {
        match self {
            Self::Plain(Cow::Owned(plain)) => Ok(plain),
            Self::Plain(Cow::Borrowed(plain)) => memory::copied(plain),
            Self::Lent(lent) => converted(lent.0),
        }
    }

    pub fn to_mut(&mut self) -> Result<&mut Vec<N>> {
        *self = std::mem::replace(self, Vec::new().into()).into_vec()?.into();
        let Self::Plain(plain) = self else { unreachable!("it has just been set") };
        Ok(plain.to_mut())
    }

    /// What it has allocated for its own.
    pub fn bytes(&self) -> usize {
        if let Self::Plain(Cow::Owned(plain)) = self { memory::bytes_of(plain) } else { 0 }
    }
}

#[inline(never)]
fn converted_once<'a, N: Width>(lent: &[N::Lent], kept: &'a OnceLock<Vec<N>>) -> Result<&'a [N]> {
    if let Some(numbers) = kept.get() {
        return Ok(numbers);
    }
    note(Choice::LentConvertedWhole);
    // They belong to the operand. Charged, they would count for whichever call or task came first.
    let mut numbers = Vec::new();
    memory::grow_uncharged(&mut numbers, lent.len())?;
    // On this thread: one that waited in the pool could take a task that waits for these.
    Ok(kept.get_or_init(|| {
        numbers.extend(lent.iter().map(|&number| N::of(number)));
        numbers
    }))
}

#[inline(never)]
fn converted<N: Width>(lent: &[N::Lent]) -> Result<Vec<N>> {
    let mut numbers = memory::zeros(lent.len())?;
    let tasks = numbers.chunks_mut(tuning::task_size()).zip(lent.chunks(tuning::task_size()));
    parallel::for_each(parallel::threads_for(lent.len() / 2), tasks, |(slots, lent)| {
        convert(lent, slots);
        Ok(())
    })?;
    Ok(numbers)
}

#[inline(never)]
fn convert<N: Width>(lent: &[N::Lent], slots: &mut [N]) {
    slots.iter_mut().zip(lent).for_each(|(slot, &number)| *slot = N::of(number));
}

impl<N: Clone, L> From<Vec<N>> for Numbers<'_, N, L> {
    #[inline]
    fn from(plain: Vec<N>) -> Self {
        Self::Plain(Cow::Owned(plain))
    }
}

impl<'a, N: Width<Lent = L>, L: Copy + Sync> From<Stretch<'a, N>> for Numbers<'a, N, L> {
    #[inline]
    fn from(Stretch { plain, lent }: Stretch<'a, N>) -> Self {
        if lent.is_empty() { Self::Plain(Cow::Borrowed(plain)) } else { Self::lent(lent) }
    }
}

impl<N: Width<Lent = L>, L: Copy + Sync> PartialEq for Numbers<'_, N, L> {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Plain(own), Self::Plain(other)) => own == other,
            _ => self.len() == other.len() && self.all().iter().eq(other.all().iter()),
        }
    }
}

impl<N: Width<Lent = L>, L: Copy + Sync> Eq for Numbers<'_, N, L> {}

/// Consecutive numbers. One of the two lists is empty, so checking the bounds of the first also tells which.
#[derive(Clone, Copy)]
pub struct Stretch<'a, N: Width> {
    pub plain: &'a [N],
    pub lent: &'a [N::Lent],
}

impl<'a, N: Width> Stretch<'a, N> {
    #[inline(always)]
    pub fn len(self) -> usize {
        self.plain.len() + self.lent.len()
    }

    #[inline(always)]
    pub fn at(self, place: usize) -> N {
        match self.plain.get(place) {
            Some(&number) => number,
            None => N::of(self.lent[place]),
        }
    }

    #[inline(always)]
    pub fn within(self, places: Range<usize>) -> Self {
        match self.lent.is_empty() {
            true => Self { plain: &self.plain[places], lent: &[] },
            false => Self { plain: &[], lent: &self.lent[places] },
        }
    }

    #[inline(always)]
    pub fn iter(self) -> impl ExactSizeIterator<Item = N> + Clone + 'a {
        (0..self.len()).map(move |place| self.at(place))
    }

    /// From each number to the next.
    #[inline(always)]
    pub fn steps(self) -> impl ExactSizeIterator<Item = Range<N>> + Clone + 'a {
        (1..self.len()).map(move |place| self.at(place - 1)..self.at(place))
    }

    #[inline]
    pub fn partition_point(self, is_before: impl Fn(N) -> bool) -> usize {
        self.plain.partition_point(|&number| is_before(number))
            + self.lent.partition_point(|&number| is_before(N::of(number)))
    }

    /// The place of `number`, if they ascend.
    #[inline]
    pub fn find(self, number: N) -> Option<usize> {
        let place = self.partition_point(|other| other < number);
        (place < self.len() && self.at(place) == number).then_some(place)
    }

    /// Where they lie, or converted into `scratch`.
    #[inline(always)]
    pub fn read<'s>(self, scratch: &'s mut impl DerefMut<Target = Vec<N>>) -> Result<&'s [N]>
    where
        'a: 's,
    {
        if self.lent.is_empty() {
            return Ok(self.plain);
        }
        note(Choice::LentConvertedInPart);
        scratch::pad_to(scratch, self.lent.len())?;
        convert(self.lent, scratch);
        Ok(&scratch[..self.lent.len()])
    }

    /// Shows `visit` some at a time, with the place of the first.
    #[inline(always)]
    pub fn by_blocks(self, mut visit: impl FnMut(usize, &[N])) {
        const BLOCK: usize = 256;
        let (mut buffer, mut first) = (None, 0);
        while first < self.len() {
            let mut block = self.plain;
            if !self.lent.is_empty() {
                let lent = &self.lent[first..self.lent.len().min(first + BLOCK)];
                let slots = &mut buffer.get_or_insert_with(|| [N::zero(); BLOCK])[..lent.len()];
                convert(lent, slots);
                block = slots;
            }
            visit(first, block);
            first += block.len();
        }
    }
}
