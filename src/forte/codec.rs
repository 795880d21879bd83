//! Framing of the management protocol. A request is two STRINGs and a reply is one.

use bytes::{Buf, BufMut, BytesMut};
use std::io;
use tokio_util::codec::{Decoder, Encoder};

const STRING_TAG: u8 = 0x50;
const HEADER: usize = 3;

#[derive(Debug, Default)]
pub struct StringCodec;

impl Decoder for StringCodec {
    type Item = String;
    type Error = io::Error;

    fn decode(&mut self, buffer: &mut BytesMut) -> io::Result<Option<String>> {
        let length = match buffer[..] {
            [STRING_TAG, high, low, ..] => usize::from(u16::from_be_bytes([high, low])),
            [] | [STRING_TAG, ..] => return Ok(None),
            [other, ..] => {
                let message = format!("expected a STRING (0x50) and got 0x{other:02x}");
                return Err(io::Error::new(io::ErrorKind::InvalidData, message));
            }
        };
        if buffer.len() < HEADER + length {
            return Ok(None);
        }
        buffer.advance(HEADER);
        Ok(Some(
            String::from_utf8_lossy(&buffer.split_to(length)).into_owned(),
        ))
    }
}

impl Encoder<&[&str]> for StringCodec {
    type Error = io::Error;

    fn encode(&mut self, strings: &[&str], buffer: &mut BytesMut) -> io::Result<()> {
        for string in strings {
            let length = u16::try_from(string.len()).map_err(|_| {
                io::Error::new(
                    io::ErrorKind::InvalidInput,
                    "a request cannot be longer than 65,535 bytes",
                )
            })?;
            buffer.put_u8(STRING_TAG);
            buffer.put_u16(length);
            buffer.put_slice(string.as_bytes());
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_may_be_split_anywhere() {
        let mut whole = BytesMut::new();
        StringCodec.encode(&["", "héllo"], &mut whole).unwrap();
        for cut in 0..whole.len() {
            let (mut buffer, mut strings) = (BytesMut::new(), Vec::new());
            for piece in [&whole[..cut], &whole[cut..]] {
                buffer.extend_from_slice(piece);
                strings.extend(std::iter::from_fn(|| {
                    StringCodec.decode(&mut buffer).unwrap()
                }));
            }
            assert_eq!(strings, ["", "héllo"]);
        }
    }

    #[test]
    fn another_protocol_is_an_error() {
        assert!(
            StringCodec
                .decode(&mut BytesMut::from("HTTP/1.1 400"))
                .is_err()
        );
    }
}
