//! What a prepared tensor keeps of its moves, and the moves that use it.

use std::ops::Deref;
use std::rc::Rc;
use std::sync::{Mutex, MutexGuard, PoisonError};

use ftt::__private::pieces;
use ftt::SparseTensor;

use super::Traffic;
use super::entries::{all_of, bytes_of};
use super::fetch::Fetch;
use super::renumbering::Renumbered;
use super::route::Route;
use crate::{Cluster, MessageScalar, Result};

/// How an operand gets to the ranks that multiply it.
#[derive(Clone, PartialEq)]
pub enum Move {
    Stay,
    Along(Route),
    Fetch(Fetch),
}

/// What a rank has of an operand after its move.
#[derive(Clone)]
pub enum Panel<'a, T> {
    Unmoved(&'a SparseTensor<T>),
    New(Rc<SparseTensor<T>>),
}

impl<T> Deref for Panel<'_, T> {
    type Target = SparseTensor<T>;

    fn deref(&self) -> &SparseTensor<T> {
        match self {
            Self::Unmoved(tensor) => tensor,
            Self::New(tensor) => tensor,
        }
    }
}

impl<T: MessageScalar> Panel<'_, T> {
    /// The memory that the move has taken.
    pub fn bytes(&self) -> usize {
        if let Self::New(tensor) = self { bytes_of(&**tensor) } else { 0 }
    }
}

/// `None` stands for the tensor's own entries.
type Arrived<T> = Option<Rc<SparseTensor<T>>>;

/// Each list has at most one item for any axes and parts. The routes are the same on all ranks.
pub struct Kept<T> {
    routes: Vec<(Route, Arrived<T>)>,
    /// The number of axes that name a slice, the slices that are here, and those with the tensor's own entries.
    fetched: Vec<(usize, Vec<u64>, Arrived<T>)>,
    renumbered: Vec<Rc<Renumbered<T>>>,
}

/// It is not a `RefCell`, so that a tensor may be lent across `catch_unwind`.
pub struct Memory<T>(Option<Mutex<Kept<T>>>);

/// A clone is not prepared.
impl<T> Clone for Memory<T> {
    fn clone(&self) -> Self {
        Self::NONE
    }
}

impl<T> Memory<T> {
    pub const NONE: Self = Self(None);

    pub fn begin(&mut self) {
        let empty = || Kept { routes: Vec::new(), fetched: Vec::new(), renumbered: Vec::new() };
        self.0.get_or_insert_with(|| Mutex::new(empty()));
    }

    pub fn open(&self) -> Option<MutexGuard<'_, Kept<T>>> {
        self.0.as_ref().map(|kept| kept.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Move {
    /// Moves every rank's `tensor`, unless that is `kept` already. A fetch is for `anchor`.
    pub fn run<'a, T: MessageScalar>(
        &self,
        cluster: &Cluster,
        (tensor, kept): (&'a SparseTensor<T>, Option<&mut Kept<T>>),
        anchor: &SparseTensor<T>,
        traffic: &mut Traffic,
    ) -> Result<Panel<'a, T>> {
        let arrived = match (self, kept) {
            (Self::Stay, _) => None,
            (Self::Along(route), None) => route.send(cluster, tensor, traffic)?.map(Rc::new),
            (Self::Along(route), Some(kept)) => kept.send(cluster, tensor, route, traffic)?,
            (Self::Fetch(fetch), None) => fetch
                .slices(cluster, tensor, (&fetch.needs(cluster, anchor)?, true), traffic)?
                .map(Rc::new),
            (Self::Fetch(fetch), Some(kept)) => {
                kept.fetch(cluster, tensor, (fetch, anchor), traffic)?
            }
        };
        Ok(arrived.map_or(Panel::Unmoved(tensor), Panel::New))
    }
}

fn prepared<T: MessageScalar>(mut panel: SparseTensor<T>) -> Rc<SparseTensor<T>> {
    panel.prepare();
    Rc::new(panel)
}

impl<T> Kept<T> {
    pub fn routes(&self) -> Vec<Route> {
        self.routes.iter().map(|kept| kept.0.clone()).collect()
    }
}

impl<T: MessageScalar> Kept<T> {
    pub fn renumbered(
        &mut self,
        tensor: &SparseTensor<T>,
        axes: &[usize],
    ) -> Result<Rc<Renumbered<T>>> {
        if let Some(kept) = self.renumbered.iter().find(|kept| kept.axes == axes) {
            return Ok(Rc::clone(kept));
        }
        let mut new = Renumbered::new(tensor, axes)?;
        new.tensor.prepare();
        Ok(Rc::clone(self.renumbered.push_mut(Rc::new(new))))
    }

    fn send(
        &mut self,
        cluster: &Cluster,
        tensor: &SparseTensor<T>,
        route: &Route,
        traffic: &mut Traffic,
    ) -> Result<Arrived<T>> {
        if let Some((_, arrived)) = self.routes.iter().find(|kept| kept.0 == *route) {
            return Ok(arrived.clone());
        }
        self.routes.retain(|(kept, _)| {
            (&kept.axes, kept.parts(), kept.stride) != (&route.axes, route.parts(), route.stride)
        });
        let arrived = route.send(cluster, tensor, traffic)?;
        let arrived = cluster.together(|| Ok(arrived.map(prepared)))?;
        self.routes.push((route.clone(), arrived.clone()));
        Ok(arrived)
    }

    /// Fetches only the slices that are not here yet.
    fn fetch(
        &mut self,
        cluster: &Cluster,
        tensor: &SparseTensor<T>,
        (fetch, anchor): (&Fetch, &SparseTensor<T>),
        traffic: &mut Traffic,
    ) -> Result<Arrived<T>> {
        let axes = fetch.anchor_axes.len();
        let place = self.fetched.iter().position(|kept| kept.0 == axes);
        let (_, mut keys, earlier) =
            place.map_or((axes, Vec::new(), None), |place| self.fetched.remove(place));
        let mut wanted = fetch.needs(cluster, anchor)?;
        wanted.retain(|key| keys.binary_search(key).is_err());
        let more = fetch.slices(cluster, tensor, (&wanted, false), traffic)?;
        let arrived = cluster.together(|| {
            let Some(more) = more.filter(|more| !more.values().is_empty()) else {
                return Ok(earlier);
            };
            let earlier = earlier.as_deref().unwrap_or(tensor);
            let both = [(earlier, &all_of(earlier)[..]), (&more, &all_of(&more)[..])];
            Ok(Some(prepared(pieces::joined(tensor.shape(), &both)?)))
        })?;
        keys.extend(wanted);
        keys.sort();
        self.fetched.push((axes, keys, arrived.clone()));
        Ok(arrived)
    }
}
