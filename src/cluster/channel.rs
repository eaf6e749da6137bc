//! Turns a connection into messages that only holders of the cluster's secret can read or write.
//!
//! Each side sends the magic, its version and 32 random bytes. The key of each direction is the
//! HMAC-SHA256, under the secret, of the direction's name and both greetings. After that a frame
//! is a 4-byte length and one message sealed with AES-256-GCM, whose nonce counts the frames. So
//! the first frame proves the secret without showing it, and no frame can be replayed.

use std::io;
use std::time::Duration;

use futures_util::FutureExt;
use labeldex_format::log::MAX_ENTRY_LEN;
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use ring::hmac;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader, ReadHalf, WriteHalf};

use super::transport::Connection;
use super::types::random;
use super::wire::Wire;

const MAGIC: &[u8; 8] = b"LDXPEERS";
const VERSION: u32 = 1;
const GREETING_LEN: usize = MAGIC.len() + 4 + 32;
const PREFIX_LEN: usize = 4;
/// The limit on a frame until the other side has proved the secret.
const MAX_FIRST_FRAME: usize = 16 << 10;
/// The largest entry, after a batch of smaller ones.
const MAX_FRAME: usize = MAX_ENTRY_LEN + (64 << 20);
/// Beyond this, a frame's memory is taken only as its bytes arrive.
const MAX_RESERVED: usize = 8 << 20;
const WRONG_SECRET: &str = "the two nodes do not have the same cluster-secret";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Caller,
    Callee,
}

pub(super) struct Channel {
    pub sender: Sender,
    pub receiver: Receiver,
}

pub(super) struct Sender {
    stream: WriteHalf<Connection>,
    cipher: Cipher,
}

pub(super) struct Receiver {
    stream: BufReader<ReadHalf<Connection>>,
    cipher: Cipher,
}

struct Cipher {
    key: LessSafeKey,
    frames: u64,
}

impl Cipher {
    fn next_nonce(&mut self) -> Nonce {
        let mut nonce = [0; NONCE_LEN];
        nonce[..8].copy_from_slice(&self.frames.to_le_bytes());
        self.frames += 1;
        Nonce::assume_unique_for_key(nonce)
    }
}

impl Channel {
    pub async fn open(mut stream: Connection, side: Side, secret: &[u8]) -> io::Result<Self> {
        let challenge = random::<32>().map_err(io::Error::other)?;
        let ours = [&MAGIC[..], &VERSION.to_le_bytes(), &challenge].concat();
        stream.write_all(&ours).await?;
        let mut theirs = [0; GREETING_LEN];
        let (magic, rest) = theirs.split_at_mut(MAGIC.len());
        stream.read_exact(magic).await.map_err(closed)?;
        if magic != MAGIC {
            let message = "the other side is not the port for peers of a labeldex node";
            return Err(malformed(message));
        }
        stream.read_exact(rest).await.map_err(closed)?;
        let version = u32::from_le_bytes([rest[0], rest[1], rest[2], rest[3]]);
        if version != VERSION {
            return Err(malformed(format!(
                "the other side speaks version {version} of the protocol, and this node {VERSION}"
            )));
        }

        let (greetings, directions) = match side {
            Side::Caller => ([&ours[..], &theirs].concat(), ["call", "answer"]),
            Side::Callee => ([&theirs, &ours[..]].concat(), ["answer", "call"]),
        };
        let secret = hmac::Key::new(hmac::HMAC_SHA256, secret);
        let [sending, receiving] = directions.map(|direction| {
            let key = hmac::sign(&secret, &[direction.as_bytes(), &greetings].concat());
            let key = UnboundKey::new(&AES_256_GCM, key.as_ref());
            let key = LessSafeKey::new(key.map_err(|_| io::Error::other("cannot make a key"))?);
            io::Result::Ok(Cipher { key, frames: 0 })
        });
        let (reading, writing) = tokio::io::split(stream);
        Ok(Self {
            sender: Sender {
                stream: writing,
                cipher: sending?,
            },
            receiver: Receiver {
                stream: BufReader::new(reading),
                cipher: receiving?,
            },
        })
    }

    /// Whether an idle channel is still open, as far as can be told without sending.
    pub fn is_open(&mut self) -> bool {
        self.receiver.stream.read_u8().now_or_never().is_none()
    }
}

impl Sender {
    pub async fn send(&mut self, message: &impl Wire) -> io::Result<()> {
        let mut frame = Vec::with_capacity(256);
        frame.extend([0; PREFIX_LEN]);
        message.put(&mut frame);
        let (nonce, body) = (self.cipher.next_nonce(), &mut frame[PREFIX_LEN..]);
        let tag = (self.cipher.key).seal_in_place_separate_tag(nonce, Aad::empty(), body);
        frame.extend(tag.map_err(|_| malformed("cannot seal a frame"))?.as_ref());
        let len = check_len(frame.len() - PREFIX_LEN, MAX_FRAME)? as u32;
        frame[..PREFIX_LEN].copy_from_slice(&len.to_le_bytes());
        self.stream.write_all(&frame).await
    }

    /// An empty frame tells a caller that its secret is wrong, and gives it nothing to guess from.
    pub async fn reject(&mut self) -> io::Result<()> {
        self.stream.write_all(&[0; PREFIX_LEN]).await
    }
}

impl Receiver {
    pub async fn receive<T: Wire>(&mut self) -> io::Result<T> {
        let is_first = self.cipher.frames == 0;
        let len = self.stream.read_u32_le().await.map_err(closed)? as usize;
        check_len(len, if is_first { MAX_FIRST_FRAME } else { MAX_FRAME })?;
        let mut frame = Vec::with_capacity(len.min(MAX_RESERVED));
        let mut body = (&mut self.stream).take(len as u64);
        if body.read_to_end(&mut frame).await? < len {
            return Err(closed(io::ErrorKind::UnexpectedEof.into()));
        }
        let nonce = self.cipher.next_nonce();
        match (self.cipher.key).open_in_place(nonce, Aad::empty(), &mut frame) {
            Ok(bytes) => T::decode(bytes).ok_or_else(|| malformed("a message is malformed")),
            Err(_) if is_first => Err(io::Error::new(
                io::ErrorKind::PermissionDenied,
                WRONG_SECRET,
            )),
            Err(_) => Err(malformed("a message was changed on its way")),
        }
    }
}

/// Fails an exchange that takes longer than `patience`.
pub(super) async fn within<T>(
    patience: Duration,
    exchange: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    let silence = |_| {
        let message = format!("no answer in {patience:.1?}");
        io::Error::new(io::ErrorKind::TimedOut, message)
    };
    (tokio::time::timeout(patience, exchange).await).map_err(silence)?
}

fn check_len(len: usize, most: usize) -> io::Result<usize> {
    if len > most {
        let message = format!("a message has {len} bytes; the limit is {most}");
        return Err(malformed(message));
    }
    Ok(len)
}

pub(super) fn malformed(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message.into())
}

fn closed(error: io::Error) -> io::Error {
    match error.kind() {
        kind @ io::ErrorKind::UnexpectedEof => io::Error::new(kind, "the connection was closed"),
        _ => error,
    }
}
