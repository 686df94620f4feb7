use ftt::{DenseTensor, einsum};

fn main() {
    let a = DenseTensor::<f64>::zeros([2, 2]).unwrap();
    einsum!("ij->i", a, ouput = sparse);
    einsum!("ij->i", a, threads = 2);
    einsum!("ij->i", a, output = "sparse");
    einsum!("ij->i", a, order = best);
    einsum!("ij->", a, output = dense);
    einsum!("ij->", a, mask = a);
    einsum!("ij->i", a, output = dense, add_to = &mut a);
    einsum!("ij,ij->i", a, output = dense, a);
}
