//! Finding the steps whose large intermediate results need never be whole.
//!
//! If some consecutive steps all carry one label, they can run on one range of it after another. What passes between
//! them then stays in the cache. The other inputs are read for every range, so they must allow look-ups, or be small.

use super::common::Form;
use super::{Estimate, Kernel, Network, Step, fused, tuning};

/// Steps that run together, on one range of a label at a time.
#[derive(Clone, Debug)]
pub struct Stream {
    /// The label, which all their results have but perhaps the last.
    pub label: usize,
    /// The steps' numbers, ascending. Only the last one's result is stored.
    pub steps: Vec<usize>,
    /// Into how many ranges the label is divided.
    pub ranges: usize,
}

struct Finder<'a> {
    network: &'a Network,
    steps: &'a [Step],
    /// For each tensor, the others of its form.
    twins: Vec<Vec<usize>>,
}

/// The streams among `steps`, no two of which share one. `forms` are those of all tensors, or none.
pub fn streams(network: &Network, steps: &[Step], forms: &[Form]) -> Vec<Stream> {
    if steps[..steps.len() - 1].iter().all(|step| step.result.stored() < tuning::streamed_values())
    {
        return Vec::new();
    }
    let mut twins = vec![Vec::new(); forms.iter().map(|form| form.id + 1).max().unwrap_or(0)];
    forms.iter().enumerate().for_each(|(tensor, form)| twins[form.id].push(tensor));
    let (finder, mut streams) = (Finder { network, steps, twins }, Vec::new());
    let mut is_taken = vec![false; steps.len()];
    for last in (0..steps.len()).rev() {
        let labels = steps[last].inputs.iter().flat_map(|&input| finder.estimate(input).labels());
        let options = labels
            .filter(|_| !is_taken[last])
            .filter_map(|label| finder.stream(last, label, forms));
        if let Some((stream, _)) = options.max_by(|a, b| a.1.total_cmp(&b.1)) {
            stream.steps.iter().for_each(|&step| is_taken[step] = true);
            streams.push(stream);
        }
    }
    streams
}

impl Finder<'_> {
    fn estimate(&self, tensor: usize) -> &Estimate {
        let operands = self.network.operands();
        operands.get(tensor).unwrap_or_else(|| &self.steps[tensor - operands.len()].result)
    }

    fn inputs(&self, step: usize) -> impl Iterator<Item = &Estimate> + Clone {
        self.steps[step].inputs.iter().map(|&input| self.estimate(input))
    }

    /// Whether a step's time follows the range of `label` that it gets.
    fn can_divide(&self, step: usize, label: usize) -> bool {
        let sparse = self.inputs(step).filter(|input| !input.is_dense());
        let suits_kernel = match &self.steps[step].kernel {
            Kernel::Shoelace(order) => order.first() == Some(&label),
            kernel => *kernel != Kernel::Single,
        };
        suits_kernel
            && self.inputs(step).all(|input| !input.in_blocks)
            && (sparse.clone().count() == 0 || sparse.clone().any(|input| input.has(label)))
    }

    /// The stream over `label` that ends with the step `last`, and the time that it saves, if it does.
    fn stream(&self, last: usize, label: usize, forms: &[Form]) -> Option<(Stream, f64)> {
        let (result, operands) = (&self.steps[last].result, self.network.operands().len());
        let is_in_order =
            last + 1 < self.steps.len() || self.network.output.first() == Some(&label);
        (self.can_divide(last, label) && (is_in_order || !result.has(label))).then_some(())?;
        let passes = |tensor: usize| {
            let twins = forms.get(tensor).map_or(&[][..], |form| &self.twins[form.id]);
            tensor >= operands
                && self.estimate(tensor).stored() >= tuning::streamed_values()
                // One that is stored anyway is not made again.
                && twins.iter().chain([&tensor]).all(|&twin| self.estimate(twin).has(label))
                && self.can_divide(tensor - operands, label)
        };
        let (mut members, mut next) = (vec![last], 0);
        while let Some(&step) = members.get(next).filter(|_| members.len() < tuning::most_inputs())
        {
            let inputs = self.steps[step].inputs.iter().filter(|&&input| passes(input));
            members.extend(inputs.map(|input| input - operands));
            next += 1;
        }
        let passing = members[1..].iter().map(|&step| &self.steps[step].result);
        let largest = passing.clone().map(Estimate::stored).reduce(f64::max)?;
        members
            .iter()
            .any(|&step| self.inputs(step).any(|input| !input.is_dense()))
            .then_some(())?;

        let mut gain: f64 = passing.map(|tensor| self.network.traffic(tensor)).sum();
        // A sparse result is copied from its ranges.
        if result.has(label) && !result.is_dense() {
            gain -= result.entries * tuning::scanned_entry();
        }
        let mut each = if result.has(label) { 0.0 } else { result.cells * tuning::dense_cell() };
        for &step in &members {
            let inputs = self.steps[step].inputs.iter();
            for &input in
                inputs.filter(|&&input| !members.iter().any(|step| step + operands == input))
            {
                let [once, repeated] = self.extra(step, self.estimate(input), label);
                (gain, each) = (gain - once, each + repeated);
            }
        }
        // What each range repeats may take a part of the gain.
        let most = (self.network.labels[label].distinct / 2.0).min(gain / each / 4.0);
        let ranges = (largest / tuning::range_values()).min(most).ceil();
        members.sort_unstable();
        let stream = Stream { label, steps: members, ranges: ranges as usize };
        (gain > 0.0 && ranges >= tuning::fewest_ranges()).then_some((stream, gain - ranges * each))
    }

    /// What an `input` of a step costs beyond what it would if the step ran whole: once, and for each range.
    fn extra(&self, step: usize, input: &Estimate, label: usize) -> [f64; 2] {
        let sparse = self.inputs(step).find(|other| other.has(label) && !other.is_dense());
        let is_own = |&own: &usize| sparse.is_none_or(|sparse| !sparse.has(own));
        match (&self.steps[step].kernel, input.has(label), sparse) {
            (Kernel::Shoelace(_), true, _) => [0.0; 2],
            (Kernel::Shoelace(_), false, _) => [0.0, fused::trie(self.network, input)],
            (_, true, _) => [input.sorting(|first| first == label), 0.0],
            (Kernel::Pair, _, Some(sparse)) => {
                // Each entry of a range must search this input, where the whole step might have done the reverse.
                let is_searched =
                    !input.is_dense() && input.labels().filter(|own| !is_own(own)).count() > 1;
                let searches =
                    if is_searched { (sparse.entries - input.entries).max(0.0) } else { 0.0 };
                // Ranges of another label than its first each reach all over it, outside the cache.
                let is_passed_over = is_searched && input.entries > tuning::streamed_values();
                let each =
                    if is_passed_over { input.entries * tuning::scanned_entry() } else { 0.0 };
                [
                    input.sorting(|first| sparse.has(first)) + searches * tuning::scanned_entry(),
                    each,
                ]
            }
            (_, _, Some(_)) if input.labels().filter(is_own).count() <= 1 => [0.0; 2],
            _ => [0.0, self.network.traffic(input)],
        }
    }
}
