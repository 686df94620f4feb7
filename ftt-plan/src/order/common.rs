//! Telling which steps give the same tensor, because their operands are the same.

use std::collections::HashMap;

use super::{Estimate, Step};

/// Tensors with one `id` have the same values, once their `ports` are paired in order.
#[derive(Clone, Debug, Default)]
pub struct Form {
    /// Its number among the forms of one [`Forms`].
    pub id: usize,
    /// The tensor's labels.
    pub ports: Vec<usize>,
}

/// A numbering of forms.
#[derive(Clone, Debug)]
pub struct Forms {
    ids: HashMap<Vec<usize>, usize>,
    commutes: bool,
}

impl Forms {
    /// Unless the product `commutes`, the order of factors is part of a form.
    pub fn new(commutes: bool) -> Self {
        Self { ids: HashMap::new(), commutes }
    }

    /// The form of an operand after its own diagonals and sums. `tensor` stands for its data.
    pub fn of_operand(&mut self, tensor: usize, axes: &[usize], estimate: &Estimate) -> Form {
        // Counted from the top, so that it is no form's id.
        self.numbered(spelled(&[&Form { id: !tensor, ports: axes.to_vec() }], estimate))
    }

    /// The form of a step's result.
    pub fn of_step(&mut self, inputs: &[&Form], result: &Estimate) -> Form {
        let mut inputs = inputs.to_vec();
        if self.commutes {
            inputs.sort_by_key(|input| input.id);
        }
        let mut spelling = spelled(&inputs, result);
        if let [first, second] = inputs[..]
            && self.commutes
            && first.id == second.id
        {
            spelling = spelling.min(spelled(&[second, first], result));
        }
        self.numbered(spelling)
    }

    /// Adds the form of each step's result to those of the operands.
    pub fn extend(&mut self, forms: &mut Vec<Form>, steps: &[Step]) {
        for step in steps {
            let inputs: Vec<_> = step.inputs.iter().map(|&input| &forms[input]).collect();
            forms.push(self.of_step(&inputs, &step.result));
        }
    }

    fn numbered(&mut self, (words, ports): (Vec<usize>, Vec<usize>)) -> Form {
        let next = self.ids.len();
        Form { id: *self.ids.entry(words).or_insert(next), ports }
    }
}

/// A step in words that do not depend on its labels' names, and the labels that it keeps.
fn spelled(inputs: &[&Form], result: &Estimate) -> (Vec<usize>, Vec<usize>) {
    let (mut words, mut seen) = (Vec::new(), Vec::new());
    for input in inputs {
        words.extend([input.id, input.ports.len()]);
        for &label in &input.ports {
            let number = seen.iter().position(|&other| other == label).unwrap_or(seen.len());
            seen.extend((number == seen.len()).then_some(label));
            words.push(2 * number + usize::from(result.has(label)));
        }
    }
    seen.retain(|&label| result.has(label));
    (words, seen)
}
