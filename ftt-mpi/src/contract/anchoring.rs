//! Choosing the *anchor* of a step: the operand that stays where it is, while each rank gets what it needs of the others.

use ftt::Scalar;

use super::node::Node;
use super::runner::Runner;
use super::side::{Side, places};
use crate::moves::kept::Move;
use crate::moves::route::Route;
use crate::placement::Placement;
use crate::tuning;

pub struct Anchoring {
    pub anchor: usize,
    /// For each operand. Only sparse ones have another than `Stay`.
    pub moves: Vec<Move>,
    /// Of the result; none if the ranks' products overlap.
    pub placement: Option<Placement>,
    /// Whether no large sparse operand goes to every rank, and no large result is summed.
    pub is_frugal: bool,
    /// Whether each rank would have columns of a large dense result, and so a part of every row.
    pub cuts_rows: bool,
    cost: f64,
}

impl Anchoring {
    /// The anchor is sparse if any distributed operand is. None if there is no such operand at all.
    pub fn cheapest<T: Scalar>(
        runner: &Runner<'_>,
        inputs: &[Node<'_, T>],
        out: &[usize],
        is_dense: bool,
    ) -> Option<Self> {
        let has_sparse = inputs.iter().any(|node| node.side().is_some());
        let anchors = (0..inputs.len()).filter(|&n| inputs[n].side().is_some() || !has_sparse);
        let key = |own: &Self| (!own.is_frugal, own.cuts_rows, own.cost, own.placement.is_none());
        anchors
            .filter_map(|anchor| Self::new(runner, (inputs, anchor), out, is_dense))
            .reduce(|best, next| if key(&next) < key(&best) { next } else { best })
    }

    fn new<T: Scalar>(
        runner: &Runner<'_>,
        (inputs, anchor): (&[Node<'_, T>], usize),
        out: &[usize],
        is_dense: bool,
    ) -> Option<Self> {
        let ranks = runner.cluster.size();
        let (own, labels) = (inputs[anchor].placement()?, &inputs[anchor].labels);
        let move_of = |side: Side<'_, T>, anchor: Side<'_, T>| {
            let beside = Route::along(&own).and_then(|route| side.beside(anchor, &route));
            beside.unwrap_or_else(|| side.reaching(anchor))
        };
        let (mut moves, mut replicated, mut cost) = (Vec::new(), 0.0, 0.0);
        for (number, node) in inputs.iter().enumerate() {
            moves.push(match (node.side(), inputs[anchor].side()) {
                (Some(side), Some(anchor_side)) if number != anchor && ranks > 1 => {
                    move_of(side, anchor_side)
                }
                _ => Move::Stay,
            });
            // About the ranks that an entry is sent to.
            cost += node.entries()
                * match &moves[number] {
                    Move::Stay
                        if node.dense().is_some() && labels.first() != node.labels.first() =>
                    {
                        ranks as f64
                    }
                    Move::Stay => 0.0,
                    Move::Along(route) if route.parts() > 1 => 1.0,
                    Move::Fetch(_) => ranks as f64 / 2.0,
                    Move::Along(_) => {
                        replicated += node.entries();
                        ranks as f64
                    }
                };
        }
        let placement =
            places(labels, &own.axes, out).map(|axes| Placement { axes, cuts: own.cuts });
        let share = inputs.iter().map(Node::entries).sum::<f64>() / ranks as f64;
        let is_large = ranks > 1 && runner.cells(out) > share.max(1.0);
        let is_frugal =
            replicated <= tuning::PANEL_SHARES * share && (placement.is_some() || !is_large);
        let leads = |placement: &Placement| placement.axes.first().is_none_or(|&axis| axis == 0);
        let cuts_rows = is_dense && is_large && !placement.as_ref().is_none_or(leads);
        Some(Self { anchor, moves, placement, is_frugal, cuts_rows, cost })
    }
}
