//! Push delivery (3.4). A command's first octet has its type in the high half, and its flags in the low.

mod types;

use serde::Serialize;

pub use self::types::{ApplicationType, ContentType};
use crate::{
    DecodeError, List, Octets, Short, Wire,
    command::statuses,
    wire::{Result, sequence},
};

pub const VERSION: u8 = 1;

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "name", content = "fields", rename_all = "kebab-case")]
pub enum Command {
    Push {
        duplicate_check: bool,
        require_cache: bool,
        is_segment: bool,
        head: Head,
    },
    ConfirmedPush {
        response_timing: Timing,
        require_cache: bool,
        is_segment: bool,
        head: Head,
    },
    ConfirmedPushRes(Receipt),
    RePush(Replay),
    ReConfirmedPush {
        response_timing: Timing,
        replay: Replay,
    },
    ReConfirmedPushRes(Receipt),
    PushAbort(Abort),
    NextSegRequest {
        push_id: u8,
    },
    #[serde(rename = "nextSegment")]
    NextSegment {
        is_last: bool,
        segment: Segment,
    },
    #[serde(rename = "clientInformation")]
    ClientInformation(Client),
}

/// When the client is to confirm (table 3.4-3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(into = "u8")]
pub enum Timing {
    Received,
    Transferred,
    Executed,
}

impl From<Timing> for u8 {
    fn from(timing: Timing) -> Self {
        timing as Self
    }
}

sequence! {
    /// A content, or its first segment.
    pub struct Head {
        pub push_id: u8,
        pub application_type: ApplicationType,
        pub content_type: ContentType,
        /// Of all its segments.
        pub content_size: u32,
        pub data: Octets,
    }

    pub struct Segment {
        pub push_id: u8,
        /// From 2.
        pub segment_no: u16,
        pub data: Octets,
    }

    pub struct Receipt {
        pub push_id: u8,
        pub acknowledgement: Octets,
    }

    pub struct Replay {
        pub push_id: u8,
        pub application_type: ApplicationType,
    }

    pub struct Abort {
        pub push_id: u8,
        pub status: u8,
        pub supplement: Short<u8>,
    }

    /// What a unit can take. The two sizes are equal if it takes no segments.
    pub struct Client {
        pub application_types: List<ApplicationType>,
        pub content_types: List<ContentType>,
        pub max_push_body_size: u32,
        pub max_contents_size: u32,
        pub supplement: Short<u8>,
    }

    /// The content of a pseudo push: where the unit can fetch the real one (table 3.4-13).
    pub struct SmartPull {
        pub href: Octets,
        pub parameter: Octets,
    }
}

impl Client {
    /// Fails with the status by which the client would abort.
    pub fn takes(
        &self,
        application: &ApplicationType,
        content: &ContentType,
        size: usize,
    ) -> std::result::Result<(), u8> {
        match () {
            () if !self.content_types.0.contains(content) => Err(status::UNSUPPORTED_CONTENT),
            () if !self.application_types.0.contains(application) => {
                Err(status::UNSUPPORTED_APPLICATION)
            }
            () if !application.takes(content) => Err(status::UNSUPPORTED_CONTENT),
            () if size > self.max_contents_size as usize => Err(status::TOO_LARGE),
            () => Ok(()),
        }
    }
}

impl Command {
    pub fn abort(push_id: u8, status: u8) -> Self {
        Self::PushAbort(Abort { push_id, status, supplement: Short::of([]) })
    }
}

impl Wire for Command {
    fn read(input: &mut &[u8]) -> Result<Self> {
        let first = u8::read(input)?;
        let [duplicate_check, require_cache, last_flag] = [4, 2, 1].map(|mask| first & mask != 0);
        let timing = [Timing::Received, Timing::Transferred, Timing::Executed]
            .get(usize::from(first >> 2 & 3));
        let timing = timing.copied().ok_or(DecodeError::Unknown("response timing", 3));
        Ok(match first >> 4 {
            0 => Self::Push {
                duplicate_check,
                require_cache,
                is_segment: last_flag,
                head: Wire::read(input)?,
            },
            1 => Self::ConfirmedPush {
                response_timing: timing?,
                require_cache,
                is_segment: last_flag,
                head: Wire::read(input)?,
            },
            2 => Self::ConfirmedPushRes(Wire::read(input)?),
            3 => Self::RePush(Wire::read(input)?),
            4 => Self::ReConfirmedPush { response_timing: timing?, replay: Wire::read(input)? },
            5 => Self::ReConfirmedPushRes(Wire::read(input)?),
            6 => Self::PushAbort(Wire::read(input)?),
            7 => Self::NextSegRequest { push_id: Wire::read(input)? },
            8 => Self::NextSegment { is_last: last_flag, segment: Wire::read(input)? },
            15 if first & 15 == VERSION => Self::ClientInformation(Wire::read(input)?),
            15 => return Err(DecodeError::Version(first & 15)),
            other => return Err(DecodeError::Unknown("command type", other)),
        })
    }

    fn write(&self, output: &mut Vec<u8>) {
        fn put(
            output: &mut Vec<u8>,
            (kind, high): (u8, u8),
            [cache, last]: [bool; 2],
            content: &impl Wire,
        ) {
            output.push(kind << 4 | high << 2 | u8::from(cache) << 1 | u8::from(last));
            content.write(output);
        }
        const NONE: [bool; 2] = [false; 2];
        match *self {
            Self::Push { duplicate_check, require_cache, is_segment, ref head } => {
                put(output, (0, duplicate_check.into()), [require_cache, is_segment], head)
            }
            Self::ConfirmedPush { response_timing, require_cache, is_segment, ref head } => {
                put(output, (1, response_timing.into()), [require_cache, is_segment], head)
            }
            Self::ConfirmedPushRes(ref it) => put(output, (2, 0), NONE, it),
            Self::RePush(ref it) => put(output, (3, 0), NONE, it),
            Self::ReConfirmedPush { response_timing, ref replay } => {
                put(output, (4, response_timing.into()), NONE, replay)
            }
            Self::ReConfirmedPushRes(ref it) => put(output, (5, 0), NONE, it),
            Self::PushAbort(ref it) => put(output, (6, 0), NONE, it),
            Self::NextSegRequest { ref push_id } => put(output, (7, 0), NONE, push_id),
            Self::NextSegment { is_last, ref segment } => {
                put(output, (8, 0), [false, is_last], segment)
            }
            Self::ClientInformation(ref it) => {
                output.push(0xF0 | VERSION);
                it.write(output);
            }
        }
    }
}

statuses! {
    MALFORMED = 1 "the command is malformed",
    UNDEFINED = 2 "the command is undefined",
    ABORT_REQUESTED = 3 "the other end has given up",
    UNSUPPORTED_APPLICATION = 4 "the unit lacks that application",
    UNSUPPORTED_CONTENT = 5 "the unit does not take that type of content",
    IMPROPER_CONTENT = 6 "the application cannot use the content",
    WRONG_SIZE = 7 "the content is not of the size that was announced",
    TOO_LARGE = 8 "the content is too large for the unit",
    NOT_CACHED = 9 "the unit has no such content to play again",
    WRONG_SEGMENT = 10 "a segment is out of order",
    NO_SEGMENTS = 11 "the unit takes no segments",
    OTHER = 255 "the unit has failed",
}
