//! The steps of a route that need not run, because an earlier one gives the same tensor under other labels.

use ftt_plan::order::{Form, Step, Stream};

use crate::base::axes::{PerAxis, picked, places_of};

#[derive(Clone)]
pub struct Repeats {
    /// This holds only for operands that are the same tensors as these: for each, the first like it.
    pub tensors: Vec<usize>,
    /// Whether it holds only for scalars that commute.
    pub commutes: bool,
    pub is_run: Vec<bool>,
    /// For each step, whether its result goes into one that is repeated.
    pub is_shared: Vec<bool>,
    /// For each step, those that repeat it.
    copies: Vec<Vec<usize>>,
    /// For each step, the labels of its result in the order of its form.
    ports: Vec<Vec<usize>>,
}

impl Repeats {
    /// `None` if no step repeats. `forms` are those of the operands and then of the steps' results.
    pub fn find(
        (tensors, commutes): (&[usize], bool),
        (steps, consumers): (&[Step], &[usize]),
        streams: &[Stream],
        mut forms: Vec<Form>,
    ) -> Option<Self> {
        let (mut first_with, mut sources) = (vec![None; forms.len()], vec![None; steps.len()]);
        let (forms, mut is_stored) = (forms.split_off(tensors.len()), vec![true; steps.len()]);
        for stream in streams {
            stream.steps[..stream.steps.len() - 1].iter().for_each(|&step| is_stored[step] = false);
        }
        for step in (0..steps.len()).filter(|&step| is_stored[step]) {
            let first = *first_with[forms[step].id].get_or_insert(step);
            sources[step] = (first < step).then_some(first);
        }
        sources.iter().flatten().next()?;

        let (mut is_run, mut copies) = (vec![false; steps.len()], vec![Vec::new(); steps.len()]);
        let mut is_shared = vec![false; steps.len()];
        for step in (0..steps.len()).rev() {
            let consumer = consumers.get(tensors.len() + step);
            let is_taken = consumer.is_none_or(|&consumer| is_run[consumer]);
            is_shared[step] =
                !copies[step].is_empty() || consumer.is_some_and(|&own| is_shared[own]);
            match sources[step] {
                Some(source) => copies[source].extend(is_taken.then_some(step)),
                None => is_run[step] = is_taken || !copies[step].is_empty(),
            }
        }
        let ports = forms.into_iter().map(|form| form.ports).collect();
        Some(Self { tensors: tensors.into(), commutes, is_run, is_shared, copies, ports })
    }

    /// The steps that repeat `step`, each with its names for the `labels` of that one's result.
    pub fn copies<'s>(
        &'s self,
        step: usize,
        labels: &'s [usize],
    ) -> impl Iterator<Item = (usize, PerAxis)> + 's {
        let renamed = move |&copy: &usize| {
            (copy, picked(&self.ports[copy], &places_of(&self.ports[step], labels)))
        };
        self.copies[step].iter().map(renamed)
    }

    pub fn is_repeated(&self, step: usize) -> bool {
        !self.copies[step].is_empty()
    }

    /// The step whose result `step` takes over.
    pub fn source(&self, step: usize) -> Option<usize> {
        self.copies.iter().position(|copies| copies.contains(&step))
    }
}
