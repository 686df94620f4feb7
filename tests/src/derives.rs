//! `derive(Tensor)`, `derive(Scalar)`, and `Tensor` by hand.

use std::marker::PhantomData;

use ftt::{
    DenseTensor, FromTensor, Scalar, Shape, SparseTensor, Tensor, TensorView, einsum, storage,
    tensor,
};
use num_traits::Zero;

use crate::support::{dense, listed, message, sparse};

struct User;
struct Item;

#[derive(Debug, Tensor)]
#[tensor(axes(User, Item))]
struct Ratings(SparseTensor<f64>);

#[derive(Tensor)]
#[tensor(axes(A))]
struct Along<A, X>(PhantomData<A>, X);

#[derive(Tensor)]
#[tensor(rank = 2)]
struct Named<'a, T: Scalar> {
    name: &'a str,
    #[tensor]
    cells: &'a DenseTensor<T>,
}

#[test]
fn typed_tensors_mix_with_plain_ones() {
    let ratings = Ratings::from_tensor(sparse([2, 3], &[1.0, 0.0, 2.0, 0.0, 3.0, 0.0])).unwrap();
    let prices = Along::<Item, _>::from_tensor(dense([3], &[1.0, 10.0, 100.0])).unwrap();
    assert_eq!(einsum!("ui,i->u", ratings, prices), dense([2], &[201.0, 30.0]));
    assert_eq!(einsum!("...i,i->...", &ratings, Box::new(&prices)), dense([2], &[201.0, 30.0]));
    assert_eq!(einsum!("ui,u->i", ratings, dense([2], &[1.0, 2.0])), dense([3], &[1.0, 6.0, 2.0]));
    assert_eq!(
        (ratings.nnz(), ratings.get([0, 2]), listed(&ratings)),
        (3, Some(2.0), listed(&ratings.0))
    );

    let named = Named { name: "swap", cells: &dense([2, 2], &[0.0, 1.0, 1.0, 0.0]) };
    assert_eq!(
        (named.name, einsum!("vu,ui,i->v", named, ratings, prices)),
        ("swap", dense([2], &[30.0, 201.0]))
    );

    let mut totals = Along::<User, _>(PhantomData, dense([2], &[0.0; 2]));
    einsum!("ui,i->u", ratings, prices, write_to = &mut totals);
    tensor!(totals[user] += ratings[user, item] * prices[item]);
    assert_eq!(totals.1, dense([2], &[402.0, 60.0]));
}

#[test]
fn generic_functions_need_no_new_bounds() {
    fn square<A: Tensor<Scalar = f64>>(a: &A) -> ftt::Result<SparseTensor<f64>> {
        ftt::try_einsum!("ij,jk->ik", a, a, output = sparse)
    }
    assert_eq!(square(&Ratings(sparse([1, 1], &[3.0]))).unwrap(), sparse([1, 1], &[9.0]));
    assert!(
        message(square(&Ratings(sparse([2, 3], &[0.0; 6])))).starts_with("label `j` has extent 3")
    );
}

#[test]
fn wrapping_checks_the_rank() {
    assert_eq!(
        message(Ratings::from_tensor(sparse([1], &[1.0]))),
        "`Ratings` has rank 2, but the shape [1] has rank 1"
    );
}

#[test]
fn a_newtype_forwards_and_a_semiring_names_its_own() {
    #[derive(Clone, Debug, PartialEq, Scalar)]
    struct Metres<T> {
        value: T,
    }
    assert_eq!(Metres { value: 2 } * Metres { value: 3 } + Metres::zero(), Metres { value: 6 });

    #[derive(Clone, Debug, PartialEq, Scalar)]
    #[scalar(zero = Vec::new(), is_zero = Vec::is_empty, add = |a, b| [a, b].concat())]
    #[scalar(mul = |a, b| a.iter().flat_map(|a| b.iter().map(move |b| format!("{a}{b}"))).collect())]
    struct Routes(Vec<String>);
    let edges = [([0, 1], "a"), ([0, 2], "b"), ([1, 3], "c"), ([2, 3], "d")];
    let edges =
        SparseTensor::from_entries([4, 4], edges.map(|(at, name)| (at, Routes(vec![name.into()]))))
            .unwrap();
    assert_eq!(
        listed(&einsum!("ij,jk->ik", edges, edges)),
        [(vec![0, 3], Routes(vec!["ac".into(), "bd".into()]))]
    );
}

#[test]
fn a_storage_of_ones_own() {
    /// A matrix that is constant along each diagonal.
    struct Toeplitz(Vec<f64>);

    impl Tensor for Toeplitz {
        type Scalar = f64;
        type Storage = storage::Dense;

        fn shape(&self) -> impl Shape {
            vec![self.0.len().div_ceil(2); 2]
        }

        fn view(&self) -> TensorView<'_, f64> {
            TensorView::from_strided(&*self.shape(), [-1, 1], self.0.len() / 2, &self.0)
        }
    }

    let difference = Toeplitz(vec![0.0, -1.0, 1.0, 0.0, 0.0]);
    assert_eq!(
        einsum!("ij,j->i", difference, sparse([3], &[1.0, 4.0, 9.0])),
        dense([3], &[1.0, 3.0, 5.0])
    );
}
