use std::fmt;

/// SW1 and SW2, which end every reply of an OBE-SAM (annex C).
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct StatusWord(pub u16);

macro_rules! status_words {
    ($($name:ident = $word:literal, $meaning:literal;)*) => {
        impl StatusWord {
            $(pub const $name: Self = Self($word);)*

            pub fn meaning(self) -> &'static str {
                match self.0 {
                    $($word => $meaning,)*
                    0x6100..=0x61FF => "more bytes wait for GET RESPONSE",
                    0x63C0..=0x63CF => "authentication failed",
                    0x6C00..=0x6CFF => "wrong Le",
                    _ => "unknown status",
                }
            }
        }
    };
}

status_words! {
    OK = 0x9000, "done";
    DATA_DAMAGED = 0x6281, "returned data may be damaged";
    END_OF_FILE = 0x6282, "the file ends before Le";
    FILE_INVALID = 0x6283, "the selected file is invalid";
    WRONG_FCI_FORMAT = 0x6284, "FCI is not in the format asked for";
    STATE_UNCHANGED = 0x6400, "memory is unchanged";
    MEMORY_FAILURE = 0x6581, "memory failure";
    WRONG_LENGTH = 0x6700, "wrong length";
    WRONG_FILE_TYPE = 0x6981, "wrong type of file";
    NOT_PERMITTED = 0x6982, "security status not satisfied";
    KEY_LOCKED = 0x6983, "key locked";
    NO_CHALLENGE = 0x6984, "no challenge was drawn";
    CONDITIONS_NOT_MET = 0x6985, "conditions of use not met";
    NO_CURRENT_FILE = 0x6986, "no file selected";
    WRONG_PROOF = 0x6988, "wrong MAC or access credentials";
    WRONG_DATA = 0x6A80, "wrong data";
    NOT_SUPPORTED = 0x6A81, "function not supported";
    FILE_NOT_FOUND = 0x6A82, "file not found";
    RECORD_NOT_FOUND = 0x6A83, "record not found";
    NO_SPACE = 0x6A84, "not enough space";
    WRONG_TLV = 0x6A85, "Lc does not fit the TLV structure";
    WRONG_PARAMETERS = 0x6A86, "wrong P1 or P2";
    LENGTH_MISFITS_PARAMETERS = 0x6A87, "Lc does not fit P1 and P2";
    KEY_NOT_FOUND = 0x6A88, "key not found";
    WRONG_OFFSET = 0x6B00, "offset outside the file";
    UNKNOWN_INSTRUCTION = 0x6D00, "unknown instruction";
    WRONG_CLASS = 0x6E00, "wrong class byte";
    NO_ANSWER = 0x6F00, "no usable answer";
    APPLICATION_LOCKED = 0x9303, "application locked for good";
}

impl StatusWord {
    /// A reply's data and status word.
    pub fn split(reply: &[u8]) -> Option<(&[u8], Self)> {
        reply.split_last_chunk().map(|(data, word)| (data, Self(u16::from_be_bytes(*word))))
    }

    /// The data of a successful reply, or the status word of any other. A reply
    /// too short to hold one counts as [`StatusWord::NO_ANSWER`].
    pub fn check(reply: &[u8]) -> Result<&[u8], Self> {
        match Self::split(reply).ok_or(Self::NO_ANSWER)? {
            (data, Self::OK) => Ok(data),
            (_, other) => Err(other),
        }
    }
}

impl fmt::Display for StatusWord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X} ({})", self.0, self.meaning())
    }
}

impl fmt::Debug for StatusWord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
