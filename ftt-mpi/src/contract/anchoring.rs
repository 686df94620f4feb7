//! Choosing the *anchor* of a step: the operand that stays where it is, while each rank gets what it needs of the others.

use ftt::Scalar;

use super::node::Node;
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
    /// The entries that go to every rank.
    replicated: f64,
    cost: f64,
}

impl Anchoring {
    /// The anchor is sparse if any distributed operand is. None if there is no such operand at all.
    pub fn cheapest<T: Scalar>(
        inputs: &[Node<'_, T>],
        out: &[usize],
        ranks: usize,
    ) -> Option<Self> {
        let has_sparse = inputs.iter().any(|node| node.side().is_some());
        let anchors = (0..inputs.len()).filter(|&n| inputs[n].side().is_some() || !has_sparse);
        let key = |own: &Self| (own.cost, own.placement.is_none());
        anchors
            .filter_map(|anchor| Self::new(inputs, anchor, out, ranks))
            .reduce(|best, next| if key(&next) < key(&best) { next } else { best })
    }

    fn new<T: Scalar>(
        inputs: &[Node<'_, T>],
        anchor: usize,
        out: &[usize],
        ranks: usize,
    ) -> Option<Self> {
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
        Some(Self { anchor, moves, placement, replicated, cost })
    }

    /// Whether several sparse operands can all meet in this one step, with no large one on every rank and no large sum.
    pub fn is_frugal<T: Scalar>(
        &self,
        inputs: &[Node<'_, T>],
        result_cells: f64,
        ranks: usize,
    ) -> bool {
        let share = inputs.iter().map(Node::entries).sum::<f64>() / ranks as f64;
        self.replicated <= tuning::PANEL_SHARES * share
            && (self.placement.is_some() || result_cells <= share.max(1.0))
    }
}
