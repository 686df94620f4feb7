//! Seeded networks of three to five operands, on skewed data and on real tensors.

use std::path::Path;
use std::sync::Arc;

use ftt::{AnyTensor, DenseTensor, Einsum, SparseTensor, Tensor, TensorView, storage};
use rand::prelude::*;

type Operand = Arc<AnyTensor<f64>>;

pub struct Network {
    pub source: String,
    pub terms: Vec<Vec<usize>>,
    pub output: Vec<usize>,
    operands: Vec<Operand>,
    has_dense_result: bool,
}

/// A real matrix over nodes, or a tensor over nodes, relations and nodes.
pub struct Real {
    name: String,
    tensor: Operand,
}

pub fn read_real(data: &Path) -> ftt::Result<Vec<Real>> {
    let matrices =
        ["bcsstk33", "ca-HepPh", "email-Enron", "luxembourg_osm", "memplus", "p2p-Gnutella31"];
    let matrices = matrices.map(|name| (name, format!("matrices/{name}.mtx.gz")));
    let tensors =
        ["FB15k-237", "ICEWS14", "WN18RR"].map(|name| (name, format!("tensors/{name}.tns.gz")));
    let read = |(name, file): (&str, String)| {
        let stored = ftt::io::read::<f64>(data.join(file))?;
        let mut shape: Vec<_> = stored.shape().iter().copied().take(3).collect();
        let last = shape.len() - 1;
        (shape[0], shape[last]) = (shape[0].max(shape[last]), shape[0].max(shape[last]));
        let entries = stored.entries().map(|(at, _)| (at[..=last].to_vec(), 1.0));
        Ok(Real {
            name: name.into(),
            tensor: Arc::new(SparseTensor::from_entries(&shape, entries)?.into()),
        })
    };
    matrices.into_iter().chain(tensors).map(read).collect()
}

/// What a label counts.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Node,
    Relation,
    Rank,
}

fn any_size(least: f64, most: f64, rng: &mut StdRng) -> usize {
    rng.random_range(least.ln()..most.ln()).exp() as usize
}

/// Along each axis, the entries crowd at a few scattered coordinates, or not at all.
fn skewed(shape: &[usize], count: usize, rng: &mut StdRng) -> ftt::Result<Operand> {
    let skews: Vec<_> = shape.iter().map(|_| rng.random_range(1..=4)).collect();
    let mut coord = |(&extent, &skew): (&usize, &i32)| {
        (extent as f64 * rng.random::<f64>().powi(skew)) as usize * 7919 % extent
    };
    let entries =
        (0..count).map(|_| (shape.iter().zip(&skews).map(&mut coord).collect::<Vec<_>>(), 1.0));
    Ok(Arc::new(SparseTensor::from_entries(shape, entries)?.into()))
}

impl Network {
    /// Half are on one of the `real` tensors, if there are any.
    pub fn draw(real: &[Real], rng: &mut StdRng) -> ftt::Result<Self> {
        use Kind::*;
        let real = real.choose(rng).filter(|_| rng.random());
        let shape = real.map(|real| real.tensor.shape().to_vec());
        let nodes = shape.as_ref().map_or_else(|| any_size(2e3, 1e5, rng), |shape| shape[0]);
        let relations = shape
            .filter(|shape| shape.len() == 3)
            .map_or_else(|| any_size(8.0, 300.0, rng), |shape| shape[1]);
        let rank = any_size(2.0, 65.0, rng);
        let extent = |kind: &Kind| [nodes, relations, rank][*kind as usize];
        let sparse: [(&[Kind], u32); 3] =
            [(&[Node, Node], 8), (&[Node, Relation, Node], 2), (&[Node], 1)];
        let dense: [(&[Kind], u32); 4] =
            [(&[Node], 1), (&[Node, Rank], 5), (&[Relation, Rank], 2), (&[Rank, Rank], 1)];

        let (mut kinds, mut terms, mut operands) = (Vec::new(), Vec::new(), Vec::<Operand>::new());
        let (count, dense_share) =
            (rng.random_range(3..=5), *[0.0, 0.4, 0.8].choose(rng).expect("shares"));
        while terms.len() < count {
            let is_dense = !terms.is_empty() && rng.random_bool(dense_share);
            let forms = if is_dense { &dense[..] } else { &sparse };
            let mut axes = forms.choose_weighted(rng, |form| form.1).expect("weights").0;
            if let Some(real) = real.filter(|_| terms.is_empty()) {
                axes = sparse[real.tensor.rank() - 2].0;
            }
            let (known, mut term) = (kinds.clone(), Vec::new());
            for &kind in axes {
                let old = (0..known.len())
                    .filter(|label| known[*label] == kind && !term.contains(label))
                    .choose(rng);
                term.push(old.filter(|_| rng.random_bool(0.55)).unwrap_or_else(|| {
                    kinds.push(kind);
                    kinds.len() - 1
                }));
            }
            if !terms.is_empty() && term.iter().all(|&label| label >= known.len()) {
                kinds = known;
                continue;
            }
            let shape: Vec<_> = axes.iter().map(extent).collect();
            let mut like = real.map(|real| &real.tensor).into_iter().chain(&operands);
            let same = like.find(|other| {
                other.shape()[..] == shape[..]
                    && matches!(***other, AnyTensor::Dense(_)) == is_dense
            });
            let operand = match same.filter(|_| terms.is_empty() || rng.random_bool(0.5)) {
                Some(same) => Arc::clone(same),
                None if is_dense => {
                    Arc::new(DenseTensor::from_fn(&shape, |_| rng.random_range(0.5..1.5))?.into())
                }
                None if shape.len() == 1 => {
                    skewed(&shape, any_size(3.0, nodes as f64 / 4.0, rng), rng)?
                }
                None => skewed(&shape, any_size(nodes as f64 / 10.0, 4e5, rng), rng)?,
            };
            terms.push(term);
            operands.push(operand);
        }

        let holders = |label: &usize| terms.iter().filter(|term| term.contains(label)).count();
        let mut output: Vec<_> = (0..kinds.len())
            .filter(|label| rng.random_bool(if holders(label) == 1 { 0.8 } else { 0.15 }))
            .collect();
        output.truncate(3);
        let cells: f64 = output.iter().map(|&label| extent(&kinds[label]) as f64).product();
        let has_dense_result =
            cells < 1e7 && operands.iter().any(|own| matches!(**own, AnyTensor::Dense(_)));
        let source = real.map_or("skewed", |real| &real.name).into();
        Ok(Self { source, terms, output, operands, has_dense_result })
    }

    pub fn einsum(&self) -> ftt::Result<Einsum> {
        let spell = |term: &Vec<usize>| {
            term.iter().map(|&label| char::from(b'a' + label as u8)).collect::<String>()
        };
        let terms: Vec<_> = self.terms.iter().map(spell).collect();
        let einsum = Einsum::new(&format!("{}->{}", terms.join(","), spell(&self.output)))?;
        Ok(if self.has_dense_result { einsum } else { einsum.output(storage::Sparse) })
    }

    pub fn views(&self) -> Vec<TensorView<'_, f64>> {
        self.operands.iter().map(|operand| operand.view()).collect()
    }
}
