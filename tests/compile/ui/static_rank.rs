use ftt::{SparseTensor, Tensor, einsum, tensor};

struct User;
struct Item;

#[derive(Tensor)]
#[tensor(axes(User, Item))]
struct Ratings(SparseTensor<f32>);

fn use_them(ratings: &Ratings, target: &mut Ratings) {
    einsum!("ijk->i", ratings);
    einsum!("ijk...->i...", ratings);
    einsum!("ui->u", ratings, add_to = target);
    einsum!("ui->u", ratings, mask = ratings);
    tensor!(let _norms[u] = ratings[u]);
}

fn main() {}
