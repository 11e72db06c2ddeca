//! The SM4 constructions of annex A.

use std::fmt;

use crc::{CRC_16_MCRF4XX, Crc};
use sm4::{
    Sm4,
    cipher::{BlockCipherDecrypt, BlockCipherEncrypt, KeyInit},
};
use subtle::ConstantTimeEq;
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use crate::{InvalidValue, IssuerId, ObuId, Tac};

const BLOCK: usize = 16;
type Block = [u8; BLOCK];

/// Polynomial 8408 reflected, starting at FFFF, with no final XOR.
const AUTHENTICATOR_CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MCRF4XX);

/// An SM4 key. It is wiped when dropped and does not print.
#[derive(Clone, Zeroize, ZeroizeOnDrop)]
pub struct Key(Block);

impl Key {
    pub fn new(bytes: Block) -> Self {
        Self(bytes)
    }

    pub fn expose(&self) -> &Block {
        &self.0
    }

    /// A.1.1.
    #[must_use]
    pub fn diversify(&self, factor: [u8; 8]) -> Self {
        let block = std::array::from_fn(|i| if i < 8 { factor[i] } else { !factor[i - 8] });
        Self(encrypt(&self.cipher(), block))
    }

    /// The first of the two steps from a master key to an OBU's key. Its result
    /// serves all of an issuer's OBUs.
    #[must_use]
    pub fn for_issuer(&self, issuer: IssuerId) -> Self {
        self.diversify(issuer.factor())
    }

    /// The key that this master key gives one OBU.
    #[must_use]
    pub fn for_obu(&self, obu: ObuId) -> Self {
        self.for_issuer(obu.issuer).diversify(obu.serial.0)
    }

    /// Tells two keys apart without showing either.
    pub fn check_value(&self) -> [u8; 3] {
        let [a, b, c, ..] = encrypt(&self.cipher(), [0; BLOCK]);
        [a, b, c]
    }

    /// The proof of EXTERNAL AUTHENTICATE (C.2), which is also the access credentials.
    /// A challenge has 4, 8 or 16 bytes.
    pub fn credentials(&self, challenge: impl AsRef<[u8]>) -> [u8; 8] {
        let block = encrypt(&self.cipher(), zero_padded(challenge.as_ref()));
        std::array::from_fn(|i| block[i] ^ block[i + 8])
    }

    /// A.1.4, part 2.
    pub fn authenticator(&self, mut random: [u8; 8], data: &[u8]) -> [u8; 8] {
        random[..2].copy_from_slice(&AUTHENTICATOR_CRC.checksum(data).to_le_bytes());
        self.credentials(random)
    }

    /// The MAC of a command (A.1.4, part 1).
    pub fn mac(&self, challenge: [u8; 4], data: &[u8]) -> [u8; 4] {
        let cipher = self.cipher();
        let (blocks, tail) = data.as_chunks::<BLOCK>();
        let mut last = zero_padded(tail);
        last[tail.len()] = 0x80;
        let [a, b, c, d, ..] =
            blocks.iter().chain([&last]).fold(zero_padded(&challenge), |state, block| {
                encrypt(&cipher, std::array::from_fn(|i| state[i] ^ block[i]))
            });
        [a, b, c, d]
    }

    /// A.1.4, part 3.
    pub fn tac(&self, data: &[u8]) -> Tac {
        Tac(self.mac([0; 4], data))
    }

    /// A.1.2. `None` if the length of `data` does not fit its one byte.
    pub fn encipher(&self, data: &[u8]) -> Option<Vec<u8>> {
        let length = u8::try_from(data.len()).ok()?;
        let mut padded = Zeroizing::new(Vec::with_capacity(data.len() + 1 + BLOCK));
        padded.push(length);
        padded.extend(data);
        if !padded.len().is_multiple_of(BLOCK) {
            padded.push(0x80);
        }
        let cipher = self.cipher();
        Some(padded.chunks(BLOCK).flat_map(|block| encrypt(&cipher, zero_padded(block))).collect())
    }

    /// Undoes [`Key::encipher`]. `None` if the length byte cannot be right.
    pub fn decipher(&self, ciphertext: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (blocks, []) = ciphertext.as_chunks::<BLOCK>() else { return None };
        let cipher = self.cipher();
        let mut plain = Zeroizing::new(Vec::with_capacity(ciphertext.len()));
        for &block in blocks {
            let mut block = block.into();
            cipher.decrypt_block(&mut block);
            plain.extend(block);
        }
        let (&length, rest) = plain.split_first()?;
        rest.get(..length.into()).map(|data| Zeroizing::new(data.to_vec()))
    }

    fn cipher(&self) -> Sm4 {
        Sm4::new((&self.0).into())
    }
}

impl TryFrom<&[u8]> for Key {
    type Error = InvalidValue;

    fn try_from(bytes: &[u8]) -> Result<Self, InvalidValue> {
        let wrong = |_| InvalidValue(format!("must be {BLOCK} bytes, not {}", bytes.len()));
        bytes.try_into().map(Self).map_err(wrong)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

/// Compares two codes in a time that does not depend on where they differ.
pub fn codes_match(a: &[u8], b: &[u8]) -> bool {
    a.ct_eq(b).into()
}

fn encrypt(cipher: &Sm4, block: Block) -> Block {
    let mut block = block.into();
    cipher.encrypt_block(&mut block);
    block.into()
}

fn zero_padded(bytes: &[u8]) -> Block {
    std::array::from_fn(|i| bytes.get(i).copied().unwrap_or(0))
}
