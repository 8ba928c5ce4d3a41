//! Signing commands with a shared key.

use hmac_sha256::HMAC;

use super::datagram::CHECKSUM_BYTES;
use super::{Authentication, Command, Datagram, Header, TooLong};

/// Where a command's tag lies in its datagram.
const TAG: std::ops::Range<usize> = 65..97;

/// A shared key. Printing it shows nothing of it.
///
/// ```
/// use clearway::protocol::{Command, Header, Key};
///
/// let key = Key::new("the text of the key file\n").unwrap();
/// // Set `target_run_id` and `target_time_ns` from the header of a recent datagram of the pipeline's.
/// let datagram = key.seal(&Command::default(), &Header::default()).unwrap();
/// assert!(key.has_signed(&datagram));
/// ```
#[derive(Clone)]
pub struct Key(Box<[u8]>);

impl std::fmt::Debug for Key {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_tuple("Key").finish_non_exhaustive()
    }
}

impl Key {
    /// The shortest key, in bytes.
    pub const LEAST_BYTES: usize = 16;

    /// The key is the text without the white space around it. `None` if that is too short.
    pub fn new(text: &str) -> Option<Self> {
        let bytes = text.trim().as_bytes();
        (bytes.len() >= Self::LEAST_BYTES).then(|| Self(bytes.into()))
    }

    /// Encodes and signs a command, and gives the bytes to send.
    pub fn seal(&self, command: &Command, header: &Header) -> Result<Vec<u8>, TooLong> {
        let mut command = Command { authentication: Authentication::HmacSha256, ..command.clone() };
        command.tag = self.digest(Datagram::new(&command)?.seal(header)).finalize();
        Ok(Datagram::new(&command)?.seal(header).into())
    }

    /// Whether a command's datagram has this key's tag. It says nothing of whether the command is fresh.
    pub fn has_signed(&self, datagram: &[u8]) -> bool {
        let tag = datagram.get(TAG).filter(|_| datagram.len() >= TAG.end + CHECKSUM_BYTES);
        tag.and_then(|tag| tag.try_into().ok()).is_some_and(|tag| self.digest(datagram).finalize_verify(tag))
    }

    /// Covers all but the checksum, with zeros for the tag.
    fn digest(&self, datagram: &[u8]) -> HMAC {
        let mut digest = HMAC::new(&self.0);
        digest.update(&datagram[..TAG.start]);
        digest.update([0; TAG.end - TAG.start]);
        digest.update(&datagram[TAG.end..datagram.len() - CHECKSUM_BYTES]);
        digest
    }
}
