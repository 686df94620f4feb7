use ftt::{DenseTensor, SparseTensor, Tensor, einsum, tensor};

struct User;
struct Item;

#[derive(Tensor)]
#[tensor(axes(User, Item))]
struct Ratings(SparseTensor<f32>);

fn use_them(ratings: &Ratings, target: &mut Ratings, plain: DenseTensor<f32>) {
    einsum!("ui,iv->uv", ratings, ratings);
    einsum!("ui,i,iv->uv", ratings, plain, ratings);
    einsum!("ui->iu", ratings, write_to = target);
    einsum!("ui->iu", ratings, mask = ratings);
    tensor!(let _similar[a, b] = ratings[a, item] * ratings[item, b]);
}

fn main() {}
