//! Tests on public data sets, in the folder that `FTT_TEST_DATA` names.

use std::path::PathBuf;

use ftt::{Tensor, einsum};

pub fn data(path: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("FTT_TEST_DATA").expect("FTT_TEST_DATA names the data folder"))
        .join(path)
}

#[test]
#[ignore = "needs FTT_TEST_DATA"]
fn relations_of_a_knowledge_graph_overlap() {
    let graph = ftt::io::read::<f64>(data("tensors/FB15k-237.tns.gz")).unwrap();
    let overlap = einsum!("hrt,hst->rs", graph, graph);
    assert_eq!((overlap.shape(), overlap.nnz()), (&[237, 237][..], 909));
    assert_eq!(einsum!("rr->", overlap), 310_116.0);
}

#[test]
#[ignore = "needs FTT_TEST_DATA"]
fn the_enron_graph_has_its_published_triangles() {
    let graph = ftt::io::read::<i64>(data("matrices/email-Enron.mtx.gz")).unwrap();
    assert_eq!(einsum!("ij,jk,ik->", graph, graph, graph), 6 * 727_044);
}

#[test]
#[ignore = "needs FTT_TEST_DATA"]
fn the_enron_graphs_cliques_are_estimated_within_ten_times() {
    let graph = ftt::io::read::<f64>(data("matrices/email-Enron.mtx.gz")).unwrap();
    let (cliques, operands) =
        (ftt::Einsum::new("ab,ac,ad,bc,bd,cd->").unwrap(), vec![graph.view(); 6]);
    let count = cliques.run(&operands).unwrap().get([]).unwrap();
    assert_eq!(count, 24.0 * 2_341_639.0);
    let plan = cliques.plan(&operands).unwrap();
    assert!((0.1..10.0).contains(&(plan.products() / (5.0 * count))), "{plan}");
}

#[test]
#[ignore = "needs FTT_TEST_DATA"]
fn cliques_of_an_oriented_graph_take_one_step() {
    let graph = ftt::io::read::<f64>(data("matrices/email-Enron.mtx.gz")).unwrap();
    let graph = graph.into_sparse().unwrap();
    let degrees = einsum!("ij->i", graph).to_dense().unwrap();
    let place = |node: usize| (degrees[[node]], node);
    let oriented = graph.filter(|at, _| place(at[0]) < place(at[1])).unwrap();
    let (cliques, operands) =
        (ftt::Einsum::new("ab,ac,ad,bc,bd,cd->").unwrap(), vec![oriented.view(); 6]);
    assert_eq!(cliques.run(&operands).unwrap().get([]), Some(2_341_639.0));
    assert_eq!(cliques.plan(&operands).unwrap().path().len(), 1);
}
