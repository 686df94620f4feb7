use ftt::{DenseTensor, einsum};

fn main() {
    let a = DenseTensor::<f64>::zeros([2, 2]).unwrap();
    let b = (1.0, 2.0);
    let c = einsum!("ij,j->i", a, b);
    println!("{c}");
}
