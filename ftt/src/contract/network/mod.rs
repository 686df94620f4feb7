//! Running a route on operands of any storage.
//!
//! `slices` cuts the work to fit a memory limit, and `steps` runs one slice. Each step is a `product`, or part of a
//! `stream`; `masks` thin its result, and `held` keeps that for the steps that take it. Then its cells join the
//! `spares`.

mod held;
mod masks;
mod product;
mod slices;
mod spares;
mod steps;
mod stream;

use super::bind::Bound;
use super::plan::route::Route;
use super::reporter::Reporter;
use super::settings::Settings;
use super::structured::Structures;
use super::structured::part::{Goal, Outcome, Stored};
use crate::Scalar;
use crate::base::budget;

type Run<T> =
    for<'a> fn(Bound<'a, T>, &Settings, Option<Structures<T>>, Goal<'_, T>) -> Outcome<'a, T>;

/// The way into this module. It is a value so that only the calls that need it compile it.
pub struct Planner<T: 'static>(pub(super) Run<T>);

impl<T: Scalar> Planner<T> {
    /// The planner for this scalar type.
    #[inline(never)]
    pub(crate) fn new() -> Self {
        Self(plan_and_run)
    }
}

fn plan_and_run<'a, T: Scalar>(
    bound: Bound<'a, T>,
    settings: &Settings,
    structures: Option<Structures<T>>,
    goal: Goal<'_, T>,
) -> Outcome<'a, T> {
    let reporter = Reporter::new(settings.progress.as_ref());
    let _watched = reporter.watch::<T>();
    // One step is the same whatever its operands' degrees, which only a limit asks for.
    let mut route =
        match bound.nodes.len() <= 2 && settings.route.is_none() && !budget::is_limited() {
            true => Route::unsampled(&bound, goal.labels(), &settings.order)?,
            false => settings.route_for(&bound, goal.labels())?,
        };
    // A plan for other storages may fuse steps, which would lose the result its blocks.
    if matches!(goal, Goal::Blocks(..)) && route.steps.iter().any(|step| step.inputs.len() > 2) {
        route = Route::new(&bound, goal.labels(), &settings.order)?;
    }
    reporter.report(0.0)?;
    let result = match goal {
        Goal::Plain(output) if bound.is_empty() => Stored::of_result(output.zeros()?),
        goal => slices::run(&route, &bound, structures, goal, &reporter)?,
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
