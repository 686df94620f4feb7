use ftt::Scalar;

#[derive(Clone, Scalar)]
struct Two(f64, f64);

#[derive(Clone, Scalar)]
#[scalar(sum = f64::max)]
struct Misspelled(f64);

#[derive(Clone, Scalar)]
#[scalar(zero = 0.0, zero = 1.0)]
struct Twice(f64);

#[derive(Clone, Scalar)]
#[scalar(add = f64::min)]
struct NoZero(f64);

fn main() {}
