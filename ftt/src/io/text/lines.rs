//! A text stream as single lines for its header, and as chunks of whole lines for the rest.

use std::collections::VecDeque;
use std::fmt::Display;
use std::io::Read;

use super::fields;
use super::fields::shortened;
use crate::error::error;
use crate::io::{Input, MOST_AXES};
use crate::{Error, Result};

const LONGEST_LINE: usize = 1 << 20;
/// Text that one task parses: with its entries, it stays in the second-level cache.
const CHUNK: usize = 1 << 18;

#[derive(Clone)]
pub struct Line {
    pub number: usize,
    pub text: String,
}

impl Line {
    pub fn error(&self, name: &str, problem: impl Display) -> Error {
        error!(Format, "{name}, line {}: {problem}\n    {}", self.number, shortened(&self.text))
    }

    /// Its fields; none if it is malformed, which reading it as an entry will tell.
    pub fn fields(&self) -> Vec<&str> {
        let mut found = Vec::new();
        fields::split(&self.text, &mut found).map_or(Vec::new(), |()| found)
    }

    /// Whether it is blank or a comment.
    pub fn is_empty(&self) -> bool {
        let mut found = Vec::new();
        fields::split(&self.text, &mut found).is_ok() && found.is_empty()
    }
}

/// Whole lines, with the number of the first and their count.
pub struct Chunk {
    pub first_line: usize,
    pub lines: usize,
    pub bytes: Vec<u8>,
}

pub struct Lines<'a> {
    pub input: Input<'a>,
    /// Lines that were looked at and put back.
    returned: VecDeque<Line>,
    /// What has been read, from `start` on not yet handed out.
    buffer: Vec<u8>,
    start: usize,
    handed_out: usize,
    is_drained: bool,
    was_return: bool,
    /// The chunks to pass over before the next one, and between any two.
    turns: [usize; 2],
}

impl<'a> Lines<'a> {
    pub fn new(input: Input<'a>) -> Self {
        Self {
            input,
            returned: VecDeque::new(),
            buffer: Vec::new(),
            start: 0,
            handed_out: 0,
            is_drained: false,
            was_return: false,
            turns: [0, 0],
        }
    }

    pub fn error(&self, line: &Line, problem: impl Display) -> Error {
        line.error(&self.input.name, problem)
    }

    /// Reads on until the buffer holds a whole line, or nothing is left.
    fn fill(&mut self) -> Result<()> {
        loop {
            let waiting = &self.buffer[self.start..];
            let line_end = memchr::memchr(b'\n', waiting);
            if line_end.unwrap_or(waiting.len()) > LONGEST_LINE {
                let line = Line {
                    number: self.handed_out + 1,
                    text: String::from_utf8_lossy(waiting).into_owned(),
                };
                return Err(
                    self.error(&line, format_args!("a line may have at most {LONGEST_LINE} bytes"))
                );
            }
            if line_end.is_some() || self.is_drained {
                return Ok(());
            }
            self.buffer.drain(..std::mem::take(&mut self.start));
            let old = self.buffer.len();
            self.is_drained = self.input.append(CHUNK, &mut self.buffer)? < CHUNK;
            self.unify_line_ends(old);
            if self.is_drained && self.buffer.last().is_some_and(|&last| last != b'\n') {
                self.buffer.push(b'\n');
            }
        }
    }

    /// Makes each carriage return a line end, and a line feed after one a blank.
    fn unify_line_ends(&mut self, from: usize) {
        if self.was_return || memchr::memchr(b'\r', &self.buffer[from..]).is_some() {
            for byte in &mut self.buffer[from..] {
                match (std::mem::replace(&mut self.was_return, *byte == b'\r'), *byte) {
                    (true, b'\n') => *byte = b' ',
                    (_, b'\r') => *byte = b'\n',
                    _ => {}
                }
            }
        }
    }

    pub fn next_line(&mut self) -> Result<Option<Line>> {
        if let Some(line) = self.returned.pop_front() {
            return Ok(Some(line));
        }
        self.fill()?;
        let Some(len) = memchr::memchr(b'\n', &self.buffer[self.start..]) else { return Ok(None) };
        let text = String::from_utf8_lossy(&self.buffer[self.start..][..len]).trim().to_owned();
        (self.start, self.handed_out) = (self.start + len + 1, self.handed_out + 1);
        Ok(Some(Line { number: self.handed_out, text }))
    }

    /// The next line that is not blank or a comment. `passed` sees those that are.
    pub fn next_data(&mut self, passed: &mut dyn FnMut(&Line)) -> Result<Option<Line>> {
        while let Some(line) = self.next_line()? {
            if !line.is_empty() {
                return Ok(Some(line));
            }
            passed(&line);
        }
        Ok(None)
    }

    /// The whole numbers on the next line of data, which holds `what`.
    pub fn numbers(&mut self, what: &str) -> Result<(Vec<usize>, Line)> {
        let line = self
            .next_data(&mut |_| {})?
            .ok_or_else(|| self.input.error(format_args!("it ends before {what}")))?;
        let mut found = Vec::new();
        let numbers = fields::split(&line.text, &mut found)
            .and_then(|()| found.into_iter().map(fields::whole).collect());
        let numbers: Vec<_> = numbers.map_err(|problem| self.error(&line, problem))?;
        self.check_rank(&line, numbers.len() - 1)?;
        Ok((numbers, line))
    }

    pub fn check_rank(&self, line: &Line, rank: usize) -> Result<()> {
        if rank <= MOST_AXES {
            return Ok(());
        }
        Err(self.error(line, format_args!("a tensor in a file may have at most {MOST_AXES} axes")))
    }

    pub fn put_back(&mut self, line: Line) {
        self.returned.push_front(line);
    }

    pub fn handed_out(&self) -> usize {
        self.handed_out
    }

    /// Takes the further lines from `stream`. If that has `lines_before` it, those that were put back
    /// are not its own.
    pub fn go_on_with(&mut self, stream: Box<dyn Read + 'a>, lines_before: Option<usize>) {
        if let Some(lines) = lines_before {
            (self.handed_out, self.returned) = (lines, VecDeque::new());
        }
        (self.input.stream, self.buffer, self.start) = (stream, Vec::new(), 0);
        (self.is_drained, self.was_return) = (false, false);
    }

    /// From now on, gives only chunk `index` of every `count`.
    pub fn take_turns(&mut self, index: usize, count: usize) {
        self.turns = [index, count - 1];
    }

    pub fn next_chunk(&mut self) -> Result<Option<Chunk>> {
        let [before, between] = self.turns;
        self.turns[0] = between;
        for _ in 0..before {
            if self.any_next_chunk()?.is_none() {
                break;
            }
        }
        self.any_next_chunk()
    }

    fn any_next_chunk(&mut self) -> Result<Option<Chunk>> {
        if let Some(line) = self.returned.pop_front() {
            return Ok(Some(Chunk {
                first_line: line.number,
                lines: 1,
                bytes: line.text.into_bytes(),
            }));
        }
        self.fill()?;
        let Some(last) = memchr::memrchr(b'\n', &self.buffer[self.start..]) else {
            return Ok(None);
        };
        let rest = self.buffer.split_off(self.start + last + 1);
        let mut bytes = std::mem::replace(&mut self.buffer, rest);
        bytes.drain(..std::mem::take(&mut self.start));
        let (first_line, lines) = (self.handed_out + 1, memchr::memchr_iter(b'\n', &bytes).count());
        self.handed_out += lines;
        Ok(Some(Chunk { first_line, lines, bytes }))
    }
}
