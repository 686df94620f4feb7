//! Running a route on dense and sparse operands.
//!
//! `slices` cuts the work to fit a memory limit, and `steps` runs one slice, with the `masks` of each
//! intermediate result.

mod masks;
mod slices;
mod steps;

use super::bind::Bound;
use super::reporter::Reporter;
use super::settings::Settings;
use super::step::output::{StepOutput, StepResult};
use crate::Scalar;

/// The way into this module. It is a value so that only the calls that need it compile it.
pub struct Planner<T>(for<'a> fn(Bound<'a, T>, &Settings, StepOutput<'_, T>) -> StepResult<'a, T>);

impl<T: Scalar> Planner<T> {
    /// The planner for this scalar type.
    #[inline(never)]
    pub(crate) fn new() -> Self {
        Self(plan_and_run)
    }

    pub(super) fn run<'a>(
        &self,
        bound: Bound<'a, T>,
        settings: &Settings,
        output: StepOutput<'_, T>,
    ) -> StepResult<'a, T> {
        self.0(bound, settings, output)
    }
}

fn plan_and_run<'a, T: Scalar>(
    bound: Bound<'a, T>,
    settings: &Settings,
    output: StepOutput<'_, T>,
) -> StepResult<'a, T> {
    let route = settings.route_for(&bound, output.labels())?;
    let reporter = Reporter::new(settings.progress.as_deref());
    reporter.report(0.0)?;
    let result = if bound.is_empty() {
        output.zeros()?
    } else {
        slices::run(&route, bound, output, &reporter)?
    };
    reporter.finish();
    Ok(result)
}

impl<T> Clone for Planner<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Planner<T> {}
