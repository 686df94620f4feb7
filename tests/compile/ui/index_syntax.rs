use ftt::{DenseTensor, tensor};

fn main() {
    let a = DenseTensor::<f64>::identity(2).unwrap();
    tensor!(a[i, n + 1] * a[i, 1]);
    tensor!(2.0 + 1.0);
    tensor!(let _column[i, 0] = a[i, i]);
    tensor!(a[i, j] a[i, j]);
    tensor!(a[i, i] *);
    tensor!(a[i, i] *= 2.0);
    tensor!(a[i, j] = a[j, i], output = sparse);
    tensor!(a[i, i], output = sparse);
}
