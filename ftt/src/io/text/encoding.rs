//! Byte-order marks, and text in UTF-16 or UTF-32.

use std::collections::VecDeque;
use std::io::{self, Read};

use crate::Result;
use crate::io::Input;

/// The stream, which begins with `head`, without its byte-order mark and in UTF-8.
pub fn in_utf8<'a>(mut input: Input<'a>, head: &[u8]) -> Result<Input<'a>> {
    // Without a mark, the zero bytes of the first two characters tell.
    let (mark, width, is_big_endian) = match head {
        [0xef, 0xbb, 0xbf, ..] => (3, 1, false),
        [0xff, 0xfe, 0, 0, ..] => (4, 4, false),
        [0, 0, 0xfe, 0xff, ..] => (4, 4, true),
        [0xff, 0xfe, ..] => (2, 2, false),
        [0xfe, 0xff, ..] => (2, 2, true),
        [1..=255, 0, 1..=255, 0, ..] => (0, 2, false),
        [0, 1..=255, 0, 1..=255, ..] => (0, 2, true),
        _ => (0, 1, false),
    };
    input.append(mark, &mut Vec::new())?;
    if width > 1 {
        input.stream =
            Box::new(Wide { stream: input.stream, width, is_big_endian, decoded: VecDeque::new() });
    }
    Ok(input)
}

struct Wide<'a> {
    stream: Box<dyn Read + 'a>,
    width: usize,
    is_big_endian: bool,
    decoded: VecDeque<u8>,
}

impl Read for Wide<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.decoded.is_empty() {
            let mut bytes = Vec::new();
            (&mut self.stream).take(1 << 16).read_to_end(&mut bytes)?;
            if bytes.len() % self.width != 0 {
                return Err(io::Error::new(
                    io::ErrorKind::InvalidData,
                    "the text ends within a character",
                ));
            }
            let append = |code: u32, &byte: &u8| code << 8 | u32::from(byte);
            let code = |unit: &[u8]| {
                if self.is_big_endian {
                    unit.iter().fold(0, append)
                } else {
                    unit.iter().rev().fold(0, append)
                }
            };
            if self.width == 2
                && bytes.rchunks(2).next().is_some_and(|last| code(last) & 0xfc00 == 0xd800)
            {
                // The other half of a surrogate pair.
                (&mut self.stream).take(2).read_to_end(&mut bytes)?;
            }
            let (codes, lost) = (bytes.chunks(self.width).map(code), char::REPLACEMENT_CHARACTER);
            let text: String = match self.width {
                2 => char::decode_utf16(codes.map(|code| code as u16))
                    .map(|letter| letter.unwrap_or(lost))
                    .collect(),
                _ => codes.map(|code| char::from_u32(code).unwrap_or(lost)).collect(),
            };
            self.decoded = text.into_bytes().into();
        }
        self.decoded.read(buffer)
    }
}
