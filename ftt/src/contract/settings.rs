//! The choices that a caller makes about a contraction.

use std::sync::Arc;

use super::bind::Bound;
use super::plan::route::Route;
use super::reporter::ProgressCallback;
use crate::base::budget::Budget;
use crate::{Order, Result, Scalar};

/// How to compute an expression.
#[derive(Clone, Default)]
pub struct Settings {
    pub(super) order: Order,
    pub(super) memory_limit: Option<usize>,
    /// Whether the call is part of a statement, whose limit it shares.
    pub(super) is_part: bool,
    pub(super) progress: Option<Arc<ProgressCallback>>,
    /// Steps that were planned beforehand.
    pub(super) route: Option<Arc<Route>>,
}

#[allow(missing_docs)]
impl Settings {
    #[inline]
    pub fn new(order: Order) -> Self {
        Self { order, ..Self::default() }
    }

    #[inline]
    pub fn limited(self, bytes: usize) -> Self {
        Self { memory_limit: Some(bytes), ..self }
    }

    /// For a call within a statement.
    pub(super) fn as_part(&self) -> Self {
        Self { is_part: true, ..self.clone() }
    }

    #[inline]
    pub fn budget(&self) -> Budget {
        if self.is_part { Budget::current() } else { Budget::new(self.memory_limit) }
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
