//! Open chains whose terms join neighbours, as matrix product operators (MPO) with U(1) charges.

use ftt::blocks::Direction::Out;
use ftt::blocks::{BlockLayout, Charge, ChargedAxis};
use ftt::{BlockSparseTensor, DenseTensor, Result, SparseTensor, Tensor, einsum};

type Matrix = DenseTensor<f64>;

/// The state of the MPO's bond before any term has begun, and that after one has ended.
pub const BEFORE: usize = 0;
pub const AFTER: usize = 1;

pub struct Model {
    /// One site of the MPO, with axes (left bond, right bond, new state, old state).
    pub operator: BlockSparseTensor<f64>,
    /// The two states that alternate at the start.
    pub neel: [usize; 2],
}

fn matrix<const N: usize>(size: usize, entries: [([usize; 2], f64); N]) -> Result<Matrix> {
    SparseTensor::from_entries([size; 2], entries)?.to_dense()
}

fn axis(charges: &[Charge]) -> ChargedAxis {
    ChargedAxis::new(Out, charges.chunk_by(Charge::eq).map(|run| (run[0].clone(), run.len())))
}

/// The MPO of `on_site` at each site, and of each pair of operators on each pair of neighbours.
fn chain(
    states: &[Charge],
    on_site: Matrix,
    pairs: Vec<[Matrix; 2]>,
) -> Result<BlockSparseTensor<f64>> {
    let (neutral, identity) =
        (states[0].clone() - states[0].clone(), Matrix::identity(states.len())?);
    let mut bond = vec![neutral.clone(); 2];
    let mut terms = vec![
        ([BEFORE, BEFORE], identity.clone()),
        ([AFTER, AFTER], identity),
        ([BEFORE, AFTER], on_site),
    ];
    for [first, second] in pairs {
        // Between the two, the bond carries the charge that the first has added.
        let (at, _) =
            first.entries().find(|entry| entry.1 != 0.0).expect("an operator is not zero");
        terms.extend([([BEFORE, bond.len()], first.clone()), ([bond.len(), AFTER], second)]);
        bond.push(states[at[0]].clone() - states[at[1]].clone());
    }
    let (bond, site) = (axis(&bond), axis(states));
    let layout =
        BlockLayout::charged([bond.clone(), bond.dual(), site.clone(), site.dual()], neutral)?;
    let entries = terms.iter().flat_map(|([w, v], term)| {
        term.entries().map(|(at, value)| ([*w, *v, at[0], at[1]], value))
    });
    let entries = SparseTensor::from_entries(layout.shape(), entries)?;
    BlockSparseTensor::from_tensor(layout, &entries)
}

/// `H = Σ S·S` for spins 1/2. The states are down and up, and the charge is twice their spin.
pub fn heisenberg() -> Result<Model> {
    let z = matrix(2, [([0, 0], -0.5), ([1, 1], 0.5)])?;
    let (raise, lower) = (matrix(2, [([1, 0], 1.0)])?, matrix(2, [([0, 1], 1.0)])?);
    let pairs = vec![[z.clone(), z], [0.5 * &raise, lower.clone()], [0.5 * &lower, raise]];
    Ok(Model { operator: chain(&[-1, 1].map(Charge::u1), matrix(2, [])?, pairs)?, neel: [0, 1] })
}

/// `H = -Σ (c†c + h.c.) + U Σ n↑n↓`. The states are empty, up, down and both, and the charges count each spin.
pub fn hubbard(u: f64) -> Result<Model> {
    let states =
        [[0, 0], [1, 0], [0, 1], [1, 1]].map(|[up, down]| Charge::u1(up).and(Charge::u1(down)));
    let parity = matrix(4, [([0, 0], 1.0), ([1, 1], -1.0), ([2, 2], -1.0), ([3, 3], 1.0)])?;
    let up = matrix(4, [([0, 1], 1.0), ([2, 3], 1.0)])?;
    let down = matrix(4, [([0, 2], 1.0), ([1, 3], -1.0)])?;
    let mut pairs = Vec::new();
    for remove in [up, down] {
        // Of two neighbours' Jordan-Wigner strings, only the parity of the first site is left.
        let create = einsum!("ab->ba", remove);
        pairs.push([-einsum!("ab,bc->ac", create, parity), remove.clone()]);
        pairs.push([-einsum!("ab,bc->ac", parity, remove), create]);
    }
    Ok(Model { operator: chain(&states, matrix(4, [([3, 3], u)])?, pairs)?, neel: [1, 2] })
}
