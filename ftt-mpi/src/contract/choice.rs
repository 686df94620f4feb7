//! The exchanges that can bring two operands together, and the cheapest of them.

use super::costs::{Costs, Situation};
use super::side::{Side, places};
use crate::moves::kept::Move;
use crate::moves::route::Route;
use crate::placement::{Placement, cut_evenly};
use crate::{Exchange, tuning};

/// An exchange, laid out for two operands.
pub struct Choice {
    pub exchange: Exchange,
    pub moves: [Move; 2],
    /// Of the result; none if the ranks' products overlap.
    pub placement: Option<Placement>,
    pub costs: Costs,
}

/// The exchange that is asked for, or else the cheapest of those that overload no rank.
pub fn choose<T>(step: &Situation<'_, T>, asked: Option<Exchange>) -> Choice {
    let ranks = step.ranks;
    let grids = (1..=ranks)
        .filter(|&rows| ranks.is_multiple_of(rows))
        .map(|rows| Exchange::Grid { rows, columns: ranks / rows });
    let others = [
        Exchange::ReplicateRight,
        Exchange::ReplicateLeft,
        Exchange::BatchKey,
        Exchange::SharedKey,
    ];
    let exchanges = others
        .into_iter()
        .chain(grids)
        .filter(|&exchange| asked.is_none_or(|asked| asked == exchange));
    let choices = exchanges.flat_map(|exchange| {
        layouts(step, exchange).into_iter().map(move |moves| {
            let placement = placement(step, exchange, &moves);
            Choice {
                costs: Costs::new(step, exchange, &moves, placement.is_none()),
                exchange,
                moves,
                placement,
            }
        })
    });
    let key = |choice: &Choice| (choice.costs.balance > tuning::WORST_BALANCE, choice.costs.total);
    choices
        .reduce(|best, next| if key(&next) < key(&best) { next } else { best })
        .expect("each exchange has a layout")
}

/// The moves that an exchange can run by. Those come first that follow where an operand is already.
fn layouts<T>(step: &Situation<'_, T>, exchange: Exchange) -> Vec<[Move; 2]> {
    let [left, right] = step.sides;
    match exchange {
        Exchange::ReplicateRight => vec![[Move::Stay, right.reaching(left)]],
        Exchange::ReplicateLeft => vec![[left.reaching(right), Move::Stay]],
        Exchange::BatchKey | Exchange::SharedKey => by_key(step, exchange == Exchange::SharedKey),
        Exchange::Grid { rows, columns } => {
            let (lefts, rights) = (strips(step, 0, rows, columns), strips(step, 1, columns, 1));
            lefts
                .iter()
                .flat_map(|left| rights.iter().map(|right| [left.clone(), right.clone()]))
                .collect()
        }
    }
}

/// The routes of so many parts that cost an operand nothing, and whose labels pass `test`.
fn known<T>(
    step: &Situation<'_, T>,
    side: usize,
    [parts, stride]: [usize; 2],
    test: impl Fn(usize) -> bool,
) -> impl Iterator<Item = Route> {
    let Side { tensor, labels } = step.sides[side];
    Route::along(&tensor.placement).into_iter().chain(step.kept[side].clone()).filter(
        move |route| {
            (route.parts(), route.stride, route.heavy.len()) == (parts, stride, 0)
                && route.axes.iter().all(|&axis| test(labels[axis]))
        },
    )
}

/// Both operands are cut alike: by shared labels, or only by those that the result has too.
fn by_key<T>(step: &Situation<'_, T>, may_sum: bool) -> Vec<[Move; 2]> {
    let (sides, surveys) = (step.sides, &step.surveys);
    let is_key = |label: usize| {
        sides.iter().all(|side| side.labels.contains(&label))
            && (may_sum || step.out.contains(&label))
    };
    let mut layouts = Vec::new();
    for side in 0..2 {
        for route in known(step, side, [step.ranks, 1], is_key) {
            layouts.push(
                sides.map(|own| own.beside(sides[side], &route).expect("both have the labels")),
            );
        }
    }

    let axes = [0, 1].map(|n| {
        Vec::from_iter(
            surveys[n].shared.iter().copied().filter(|&axis| is_key(sides[n].labels[axis])),
        )
    });
    let loads = [0, 1].map(|n| Vec::from_iter(surveys[n].loads(&axes[n])));
    let (cuts, mut heavy) = cut_evenly(loads.concat(), step.ranks);
    heavy.retain(|_| may_sum);
    // The operand with more entries at a heavy key is divided, and the other's go to all of those ranks.
    let entries = |side: usize, key: u64| {
        surveys[side].sample.weight * loads[side].iter().filter(|load| load.0 == key).count() as f64
    };
    let divided: Vec<_> = heavy
        .iter()
        .map(|heavy| usize::from(entries(1, heavy.key) > entries(0, heavy.key)))
        .collect();
    layouts.push([0, 1].map(|side| {
        let heavy =
            heavy.iter().cloned().zip(divided.iter().map(|&divided| divided == side)).collect();
        sides[side].along(Route { heavy, ..Route::new(axes[side].clone(), cuts.clone()) })
    }));
    layouts
}

/// The moves that cut one operand of a grid by the labels that the result has.
fn strips<T>(step: &Situation<'_, T>, side: usize, parts: usize, stride: usize) -> Vec<Move> {
    let own = step.sides[side];
    if parts == 1 {
        return vec![own.reaching(step.sides[1 - side])];
    }
    let axes = own.axes_where(|label| step.out.contains(label));
    let cuts = cut_evenly(step.surveys[side].loads(&axes).collect(), parts).0;
    let known = known(step, side, [parts, stride], |label| step.out.contains(&label));
    known
        .chain([Route { stride, ..Route::new(axes, cuts) }])
        .map(|route| own.along(route))
        .collect()
}

fn placement<T>(
    step: &Situation<'_, T>,
    exchange: Exchange,
    moves: &[Move; 2],
) -> Option<Placement> {
    let mut placements = Vec::new();
    for (side, own) in step.sides.iter().zip(moves) {
        let Placement { axes, cuts } = match own {
            Move::Stay => side.tensor.placement.clone(),
            Move::Along(route) if route.parts() > 1 => {
                Placement { axes: route.axes.clone(), cuts: Some(route.cuts.clone()) }
            }
            _ => continue,
        };
        placements.push(Placement { axes: places(side.labels, &axes, step.out)?, cuts });
    }
    let divides_a_key =
        moves.iter().any(|own| matches!(own, Move::Along(route) if !route.heavy.is_empty()));
    match (&placements[..], exchange) {
        _ if divides_a_key => Some(Placement { axes: (0..step.out.len()).collect(), cuts: None }),
        ([rows, columns], Exchange::Grid { .. }) => {
            Some(Placement { axes: [&rows.axes[..], &columns.axes].concat(), cuts: None })
        }
        _ => placements.into_iter().next(),
    }
}
