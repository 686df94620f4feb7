use ftt::{DenseTensor, tensor};

fn main() {
    let a = DenseTensor::<f64>::identity(2).unwrap();
    tensor!(let typo[row, col] = a[row, mid] * a[mdi, col]);
    tensor!(let _disagree[i, j] = a[i, j] + a[i, k]);
    tensor!(let _missing[i, j] = a[i, j] + a[i, i]);
    tensor!(let _unsummed[i] = a[i, j]);
    tensor!(let _product[i, j] = a[i, j] + a[i, 0] * a[i, 1]);
    tensor!(let _nowhere[i, j] = a[i, 0] - a[i, 1]);
    tensor!(a[i, j] = a[i, 0]);
    tensor!(let _inside[i, j] = exp(a[i, j] * a[j, k]));
    tensor!(let _shadow[i] = a[j, j] * a[i, j] / (a[i, j] * a[i, j] + 1.0));
    let (x, n) = ([4.0, 9.0], 1);
    tensor!(let _either[i, n] = f64::sqrt(x[n]) * a[i, n] + 1.0);
    println!("{typo}");
}
