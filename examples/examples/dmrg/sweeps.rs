//! The two-site density matrix renormalization group.
//!
//! ```text
//!          ┌─ l ─ site ─ m ─ site ─ r ─┐       the state
//!          │        s          t       │
//!        left ─ w ─ W ── v ─── W ─ u ─ right   the operator
//!          │        S          T       │
//!          └─ L                     R ─┘       its conjugate
//! ```

use ftt::blocks::Direction::Out;
use ftt::blocks::{BlockLayout, Charge, ChargedAxis};
use ftt::{BlockSparseTensor, einsum, tensor, try_einsum};
use ftt_linalg::{Lanczos, Result, Svd, Truncation, svd};

use super::models::{AFTER, BEFORE, Model};

type Blocks = BlockSparseTensor<f64>;

/// Each pair is improved again in every sweep, so a few steps will do.
const LANCZOS_STEPS: usize = 6;

pub struct Chain {
    operator: Blocks,
    /// The matrix product state. A site's axes are (left bond, state, right bond), and the bonds count the charge so far.
    sites: Vec<Blocks>,
    /// The operator between the state and its conjugate, contracted up to each bond from the left or from the right.
    environments: Vec<Blocks>,
}

/// The tensor whose only value is a 1 at `cell`.
fn unit<const N: usize>(
    axes: [ChargedAxis; N],
    neutral: &Charge,
    cell: [usize; N],
) -> ftt::Result<Blocks> {
    Blocks::from_fn(BlockLayout::charged(axes, neutral.clone())?, |at| f64::from(at == cell))
}

impl Chain {
    /// The Néel state of at least two sites.
    pub fn new(Model { operator, neel }: Model, length: usize) -> Result<Self> {
        let (axes, neutral) =
            (operator.layout().charged_axes().unwrap(), operator.layout().total().unwrap());
        let (operator_bond, states) = (&axes[0], &axes[2]);
        let bond = |charge: &Charge| ChargedAxis::new(Out, [(charge.clone(), 1)]);

        let (mut sites, mut charge) = (Vec::new(), neutral.clone());
        for state in neel.into_iter().cycle().take(length) {
            let next = charge.clone() + states.sectors()[state].0.clone();
            sites.push(unit(
                [bond(&charge), states.clone(), bond(&next).dual()],
                neutral,
                [0, state, 0],
            )?);
            charge = next;
        }
        let (first, last) = (bond(neutral), bond(&charge));
        let left =
            unit([operator_bond.dual(), first.clone(), first.dual()], neutral, [BEFORE, 0, 0])?;
        let right = unit([operator_bond.clone(), last.dual(), last], neutral, [AFTER, 0, 0])?;

        let mut environments = vec![right; length + 1];
        environments[0] = left;
        let mut chain = Self { operator, sites, environments };
        (1..length).rev().for_each(|site| chain.absorb_from_right(site));
        Ok(chain)
    }

    /// Improves each pair of neighbours, from left to right and back. Returns the energy.
    pub fn sweep(&mut self, truncation: Truncation) -> Result<f64> {
        let (pairs, mut energy) = (0..self.sites.len() - 1, 0.0);
        for site in pairs.clone() {
            let (_, Svd { u, values, mut v, .. }) = self.improved(site, truncation)?;
            tensor!(v[m, t, r] *= values[m]);
            [self.sites[site], self.sites[site + 1]] = [u, v];
            self.absorb_from_left(site);
        }
        for site in pairs.rev() {
            let (lowest, Svd { mut u, values, v, .. }) = self.improved(site, truncation)?;
            tensor!(u[l, s, m] *= values[m]);
            [self.sites[site], self.sites[site + 1]] = [u, v];
            self.absorb_from_right(site + 1);
            energy = lowest;
        }
        Ok(energy)
    }

    /// The largest bond.
    pub fn bond(&self) -> usize {
        self.sites.iter().map(|site| site.shape()[0]).max().unwrap_or(1)
    }

    /// The lowest energy of a site and the next while all others stay, and that state, parted again.
    fn improved(&self, site: usize, truncation: Truncation) -> Result<(f64, Svd<Blocks>)> {
        let (left, right) = (&self.environments[site], &self.environments[site + 2]);
        let both = einsum!("wvSs,vuTt->wstSTu", self.operator, self.operator);
        // With the short axes first, the middle step streams through its blocks.
        let hamiltonian = |pair: &Blocks| {
            let with_left = try_einsum!("wLl,lstr->wstLr", left, pair)?;
            let with_both = try_einsum!("wstLr,wstSTu->STuLr", with_left, both)?;
            Ok(try_einsum!("STuLr,uRr->LSTR", with_both, right)?)
        };
        let pair = einsum!("lsm,mtr->lstr", self.sites[site], self.sites[site + 1]);
        let lanczos = Lanczos::new().steps(LANCZOS_STEPS).tolerance(0.0);
        let state = lanczos.lowest(hamiltonian, [pair])?.remove(0);
        Ok((state.value, svd("lstr->lsm,mtr", &state.vector, truncation)?))
    }

    fn absorb_from_left(&mut self, site: usize) {
        let (left, a, operator) = (&self.environments[site], &self.sites[site], &self.operator);
        tensor!(let grown[v, M, m] = left[w, L, l] * a[l, s, m] * operator[w, v, S, s] * conj(a[L, S, M]));
        self.environments[site + 1] = grown;
    }

    fn absorb_from_right(&mut self, site: usize) {
        let (right, b, operator) =
            (&self.environments[site + 1], &self.sites[site], &self.operator);
        tensor!(let grown[v, M, m] = right[u, R, r] * b[m, t, r] * operator[v, u, T, t] * conj(b[M, T, R]));
        self.environments[site] = grown;
    }
}
