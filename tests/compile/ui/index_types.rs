use ftt::scalar::Boolean;
use ftt::{DenseTensor, tensor};

#[derive(Clone, ftt::Scalar)]
struct Own(f64);

fn use_them(real: DenseTensor<f64>, truth: DenseTensor<Boolean>, own: DenseTensor<Own>) {
    tensor!(2 * real[i, i]);
    tensor!(truth[i, i] - truth[j, j]);
    tensor!(conj(own[i, i]));
}

fn divide(whole: DenseTensor<i64>) {
    tensor!(whole[i, i] / 2);
}

fn main() {}
