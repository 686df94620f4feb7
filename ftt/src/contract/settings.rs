//! The choices that a caller makes about a contraction.

use std::sync::Arc;

use super::bind::Bound;
use super::plan::route::Route;
use super::reporter::ProgressCallback;
use crate::{Order, Result, Scalar};

/// How to compute an expression.
#[derive(Clone, Default)]
pub struct Settings {
    pub(super) order: Order,
    pub(super) memory_limit: Option<usize>,
    pub(super) progress: Option<Arc<ProgressCallback>>,
    /// Steps that were planned beforehand.
    pub(super) route: Option<Arc<Route>>,
}

impl Settings {
    /// All that a macro can set.
    #[inline]
    pub fn new(order: Order) -> Self {
        Self { order, ..Self::default() }
    }

    pub(super) fn route_for<T: Scalar>(
        &self,
        bound: &Bound<'_, T>,
        out: &[usize],
    ) -> Result<Arc<Route>> {
        self.route.clone().map_or_else(|| Route::new(bound, out, &self.order), Ok)
    }

    /// Whether even one or two operands must go through a plan.
    pub(super) fn needs_plan(&self) -> bool {
        self.memory_limit.is_some()
            || self.progress.is_some()
            || matches!(self.order, Order::Path(_))
    }
}
