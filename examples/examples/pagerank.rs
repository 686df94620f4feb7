//! PageRank and breadth-first search on an edge list with named nodes: the file that is given, or a small one.

use ftt::io::{Labeled, Table};
use ftt::{DenseTensor, Result, SparseTensor, Tensor, einsum, tensor};

const LINKS: &str = "
home    about
home    blog
about   home
blog    home
blog    post
post    home
post    archive
visitor home
";
const DAMPING: f64 = 0.85;

fn pagerank(links: &SparseTensor<f64>) -> Result<DenseTensor<f64>> {
    let (nodes, degree) = (links.shape()[0], einsum!("ij->i", links, output = dense));
    tensor!(let walk[to, from] = links[from, to] / degree[from]);
    let mut rank = DenseTensor::from_fn([nodes], |_| 1.0 / nodes as f64)?;
    loop {
        tensor!(let mut next[to] = DAMPING * walk[to, from] * rank[from]);
        // What is damped away, or stuck at a node with no links, is shared by all.
        let lost = 1.0 - einsum!("i->", next);
        tensor!(next[node] += lost / (nodes as f64));
        let change = (&next - &rank).norm();
        rank = next;
        if change < 1e-13 {
            return Ok(rank);
        }
    }
}

/// For each node that can be reached, one more than its distance from `start`.
fn levels(links: &SparseTensor<f64>, start: usize) -> Result<SparseTensor<f64>> {
    let mut frontier = SparseTensor::from_entries([links.shape()[0]], [([start], 1.0)])?;
    let (mut levels, mut level) = (frontier.clone(), 1.0);
    while frontier.nnz() > 0 {
        level += 1.0;
        frontier = einsum!("i,ij->j", frontier, links, mask = !levels);
        frontier.map_in_place(|_| level);
        levels += &frontier;
    }
    Ok(levels)
}

fn main() -> Result<()> {
    let (edges, path) = (Table::new([0, 1]).share([0, 1]), std::env::args().nth(1));
    let Labeled { tensor: links, labels, .. } =
        path.map_or_else(|| edges.read_from(LINKS.as_bytes()), |path| edges.read(path))?;
    let (names, rank) = (&labels[0], pagerank(&links)?);
    Table::new(["node"]).value("rank").write_to(
        std::io::stdout(),
        &rank.top_k(0, 5)?,
        &labels[..1],
    )?;

    let first = rank.argmax(0)?[[]];
    let levels = levels(&links, first)?;
    let depth = levels.max_axes([0])?.values()[0] - 1.0;
    println!(
        "`{}` reaches {} of {} nodes within {depth} links",
        &names[first],
        levels.nnz(),
        names.len()
    );

    // Both against their definitions, link by link.
    let (degree, mut inflow) =
        (links.sum_axes([1])?.to_dense()?, DenseTensor::<f64>::zeros([names.len()])?);
    let (level, mut nearest) =
        (levels.to_dense()?, DenseTensor::from_fn([names.len()], |_| f64::INFINITY)?);
    nearest[[first]] = 1.0;
    for (at, weight) in links.entries() {
        inflow[[at[1]]] += DAMPING * weight * rank[[at[0]]] / degree[[at[0]]];
        if level[[at[0]]] > 0.0 {
            nearest[[at[1]]] = nearest[[at[1]]].min(level[[at[0]]] + 1.0);
        }
    }
    let shared = (1.0 - einsum!("i->", inflow)) / names.len() as f64;
    tensor!(let residual[node] = rank[node] - inflow[node] - shared);
    assert!(residual.norm() < 1e-12);
    assert_eq!(nearest.filter(|_, level| level.is_finite())?, level);
    Ok(())
}
